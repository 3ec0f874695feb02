libby_make.a: stamp.o
	$(AR) rcs $@ $<

stamp.o: stamp.c
	$(CC) -O2 -g -fPIC -DNAME=by_make -c -o $@ $<
