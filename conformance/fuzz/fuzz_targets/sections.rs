#![no_main]

dx_fuzz::target!();
