const char *stamp(void) { return "source of " __TIMESTAMP__; }
