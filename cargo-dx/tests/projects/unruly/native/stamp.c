#ifdef NDEBUG
#error "nobody asked for NDEBUG"
#endif

const char *NAME(void) { return __FILE__ " " __DATE__ " " __TIME__ " " __VERSION__; }
