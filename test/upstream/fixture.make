# Read after SQLite's own configured Makefile. Compiles what its testfixture rule would, but into an
# archive, so that a change to onewrite costs only a link. The two hooks are in hooks.c.
FIXTURE_FLAGS = -w -DSQLITE_NO_SYNC=1 $(TEMP_STORE) \
	$(filter-out -DTCLSH_INIT_PROC=%,$(TESTFIXTURE_FLAGS)) \
	-DTCLSH_INIT_PROC=fixture_tcl_init -DSQLITE_EXTRA_INIT=fixture_sqlite_init
FIXTURE_TESTS = $(filter-out sqlite3.c,$(TESTFIXTURE_SRC))

libfixture.a: fixture-core.o fixture-tests
	rm -f $@
	$(AR) rcs $@ fixture-core.o fixture-tests/*.o

fixture-core.o: sqlite3.c
	$(TCC) $(FIXTURE_FLAGS) -O1 -c $< -o $@

fixture-tests: sqlite3.c
	rm -rf $@ $@.new
	mkdir $@.new
	cd $@.new && $(TCC) -I.. $(FIXTURE_FLAGS) -c $(FIXTURE_TESTS)
	mv $@.new $@
