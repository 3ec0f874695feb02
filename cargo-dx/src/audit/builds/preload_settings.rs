//! What the preload library is told, so that a call finds given surroundings when it asks the system.

use dx_core::Sha256;

use super::call::Call;
use crate::audit::surroundings::factor::{Factor, Noise, Surroundings};
use crate::audit::surroundings::setup::{CLOCK_SHIFT, HOSTS, SECOND_UID, Setup, USERS};
use crate::system::preload::Settings;

impl Setup {
    pub(super) fn settings(&self, call: &Call, surroundings: &Surroundings) -> Settings {
        let side = |factor: Factor| surroundings.pick(&factor, [0, 1]);
        let chosen = surroundings
            .seed
            .or(self.seeds.get(&call.seed_key()).copied());
        let seed = surroundings.pick(&Factor::Randomness, [0, chosen.unwrap_or(1)]);
        let seed = format!("{} {seed} {}", self.key, call.package());
        let mut settings = Settings::default();
        settings
            .set("scratch", self.scratch.display())
            .set("seed", Sha256::of(seed.as_bytes()));
        settings
            .set("clock", self.clocks()[side(Factor::Clock)])
            .set("tick", [1_001_001, 3_003_007][side(Factor::Clock)]);
        settings.set("order", [1, -1][side(Factor::FileOrder)]);
        settings.set(
            "/etc/timezone",
            self.stand_in("timezone", side(Factor::ZoneFile)).display(),
        );
        if call.is_script {
            settings.set("script", &call.program);
        }
        if self.factors.contains(&Factor::User) {
            let side = side(Factor::User);
            settings
                .set("user", USERS[side])
                .set("home", self.home(side).display())
                .set("uid", [0, SECOND_UID][side]);
        }
        if self.factors.contains(&Factor::Host) {
            let side = side(Factor::Host);
            settings
                .set("host", HOSTS[side])
                .set("kernel", ["", "-dxsecond"][side]);
            for (file, stand_in) in [
                ("/etc/hostname", "hostname"),
                ("/proc/sys/kernel/hostname", "hostname"),
                ("/etc/machine-id", "machine-id"),
            ] {
                settings.set(file, self.stand_in(stand_in, side).display());
            }
        }
        if surroundings.has(&Factor::WrittenTimes) {
            // Backwards, since tools object to files from the future.
            settings
                .set("written_from", self.started.saturating_sub(2))
                .set("written_shift", format_args!("-{CLOCK_SHIFT}"));
        }
        if surroundings.has(&Factor::Processor) {
            let cpuinfo = self.stand_in("plain-cpuinfo", side(Factor::Parallelism));
            settings
                .set("plain_processor", 1)
                .set("/proc/cpuinfo", cpuinfo.display());
        } else if surroundings.has(&Factor::Parallelism) {
            settings.set("/proc/cpuinfo", self.stand_in("cpuinfo", 1).display());
        }
        if surroundings.has(&Factor::Parallelism) {
            settings.set("cpus", self.cpus[1]).set("stagger", 1);
            settings.set(
                "/sys/devices/system/cpu/online",
                self.stand_in("cpus", 1).display(),
            );
            // A container's quota would cap the count.
            settings.set("/proc/self/cgroup", "/dev/null");
        }
        for noise in &surroundings.held_still {
            match noise {
                Noise::Urandom => settings.set("pin_urandom", 1),
                Noise::ProcessId => settings.set("pin_pid", 1),
                Noise::Stopwatch => settings.set("pin_stopwatch", 1),
                Noise::OutputTimes => {
                    settings.set("pin_files_since", self.started.saturating_sub(2))
                }
                Noise::Threads => settings.set("pin_threads", 1),
                Noise::Addresses => continue,
            };
        }
        settings
    }
}
