# make install, make uninstall and make deb.
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man

.PHONY: install uninstall deb

# The folders reach the script through the environment, where no character of theirs is special.
install uninstall: export DESTDIR := $(DESTDIR)
install uninstall: export PREFIX := $(PREFIX)
install uninstall: export BINDIR := $(BINDIR)
install uninstall: export LIBDIR := $(LIBDIR)
install uninstall: export INCLUDEDIR := $(INCLUDEDIR)
install uninstall: export MANDIR := $(MANDIR)

install: all
install uninstall:
	@packaging/install $@ $(BUILD) $(VERSION) $(SONAME) '$(strip $(OW_LIBS))'

deb:
	+@MAKE="$(MAKE)" packaging/make-deb $(BUILD) $(VERSION)
