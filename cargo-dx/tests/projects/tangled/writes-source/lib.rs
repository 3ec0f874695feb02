mod generated;

pub use generated::STAMP;
