#!/usr/bin/env bash
# The steps of action.yml. Inputs arrive in the environment, so none is ever read as shell code.
set -euo pipefail

# Bash 3 on macOS takes an empty array for an unset one; hence ${args[@]+...} below.
args=()
read -r -d '' -a args <<<"${DX_ARGS:-}" || true

fail() {
    echo "::error::$1"
    exit 2
}

# Runs `cargo dx COMMAND FILE ARGUMENTS...` on each artifact.
for_each_artifact() {
    local command=$1 found=false file
    shift
    for file in "$DX_DIRECTORY"/*; do
        [[ -f $file && $file != *.sha256 && $file != *.sig && $file != *.dx.json ]] || continue
        cargo dx "$command" "$file" "$@"
        found=true
    done
    $found || fail "there is no artifact to $command in $DX_DIRECTORY"
}

case $1 in
pack)
    mkdir -p "$DX_DIRECTORY"
    # jq on Windows ends its lines with CRLF.
    cargo dx pack --json ${args[@]+"${args[@]}"} | jq -r '.artifacts[]?.path' | tr -d '\r' |
        while IFS= read -r file; do
            for part in "$file" "$file.sha256" "$file.sig" "$file.dx.json"; do
                [[ ! -f $part ]] || cp "$part" "$DX_DIRECTORY"
            done
        done
    ;;
sign)
    for_each_artifact sign --key env:DX_SIGNING_KEY
    ;;
verify)
    # A misspelt secret or variable arrives as an empty input.
    [[ -n ${DX_PUBLIC_KEY:-} ]] || echo "::notice::public-key is empty, so no signer is checked"
    for_each_artifact verify --rebuild --exact ${DX_PUBLIC_KEY:+--key=env:DX_PUBLIC_KEY} ${args[@]+"${args[@]}"}
    ;;
deps | merge-deps)
    mkdir -p "$DX_DIRECTORY"
    if [[ $1 == merge-deps ]]; then
        args+=(--merge)
        while IFS= read -r shard; do args+=("$shard"); done < <(find "$DX_DIRECTORY-shards" -name deps.json)
    fi
    DX_CACHE_DIR=$RUNNER_TEMP/cargo-dx-deps cargo dx deps --json --report "$DX_DIRECTORY/deps.html" \
        ${args[@]+"${args[@]}"} >"$DX_DIRECTORY/deps.json"
    ;;
*)
    fail "command must be pack, verify, deps or merge-deps"
    ;;
esac
