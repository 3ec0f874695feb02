name: cargo dx
description: Pack a Rust project in one job, and verify in another that its source gives the same bytes

inputs:
  command:
    description: "`pack` builds and uploads the artifacts; `verify` downloads and rebuilds them; `deps` checks the dependencies; `merge-deps` joins its shards"
    required: true
  args:
    description: Further arguments for that `cargo dx` command, separated by spaces or line breaks. Give `pack` `--hermetic` if the jobs run on different images
    default: ""
  working-directory:
    description: The folder of the project
    default: .
  artifact-name:
    description: The name under which the files pass between the jobs. Give each target its own
    default: cargo-dx
  signing-key:
    description: For `pack`, the text of a private Ed25519 key, from a secret
    default: ""
  public-key:
    description: For `verify`, the text of the public key that must have signed
    default: ""

outputs:
  directory:
    description: The folder that holds the artifacts, with their checksum and signature files
    value: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}

runs:
  using: composite
  steps:
    # From the action's own checkout, so that the version is the one that `uses` names.
    - name: Install cargo-dx
      shell: bash
      working-directory: ${{ github.action_path }}/../../..
      run: cargo install --locked --path cargo-dx
    - uses: actions/download-artifact@v5
      if: ${{ inputs.command == 'verify' }}
      with:
        name: ${{ inputs.artifact-name }}
        path: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}
    - uses: actions/download-artifact@v5
      if: ${{ inputs.command == 'merge-deps' }}
      with:
        pattern: ${{ inputs.artifact-name }}-*-deps
        path: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}-shards
    - uses: actions/cache@v4
      if: ${{ inputs.command == 'deps' }}
      with:
        path: ${{ runner.temp }}/cargo-dx-deps/verdicts
        key: ${{ inputs.artifact-name }}-deps-${{ hashFiles('**/Cargo.lock') }}
        restore-keys: ${{ inputs.artifact-name }}-deps-
    - name: Run cargo dx
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        DX_COMMAND: ${{ inputs.command }}
        DX_ARGS: ${{ inputs.args }}
        DX_DIRECTORY: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}
        DX_PUBLIC_KEY: ${{ inputs.public-key }}
      run: bash "$GITHUB_ACTION_PATH/run.sh" "$DX_COMMAND"
    # A step of its own, so that the key is in no environment while build scripts run.
    - name: Sign
      if: ${{ inputs.command == 'pack' && inputs.signing-key != '' }}
      shell: bash
      env:
        DX_DIRECTORY: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}
        DX_SIGNING_KEY: ${{ inputs.signing-key }}
      run: bash "$GITHUB_ACTION_PATH/run.sh" sign
    - uses: actions/upload-artifact@v4
      if: ${{ inputs.command == 'pack' }}
      with:
        name: ${{ inputs.artifact-name }}
        path: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}
        if-no-files-found: error
    # The report matters most when the check has failed.
    - uses: actions/upload-artifact@v4
      if: ${{ !cancelled() && endsWith(inputs.command, 'deps') }}
      with:
        name: ${{ inputs.artifact-name }}-deps
        path: ${{ runner.temp }}/cargo-dx-artifacts/${{ inputs.artifact-name }}/deps.*
