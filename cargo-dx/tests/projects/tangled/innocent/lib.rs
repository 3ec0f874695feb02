pub static STAMP: &&str = &banner::STAMP;
