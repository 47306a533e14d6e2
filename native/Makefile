CFLAGS ?= -O2 -g -fstack-protector-strong -D_FORTIFY_SOURCE=2
REQUIRED = -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -pthread -Wall -Wextra -Wshadow -Werror
SOURCES = $(wildcard *.c)
HEADERS = $(wildcard *.h)

# Linked under another name first, so that a helper which starts during a build never finds half a file.
build/mmp-helper: $(SOURCES) $(HEADERS) Makefile
	mkdir -p build
	$(CC) $(CPPFLAGS) $(CFLAGS) $(REQUIRED) $(LDFLAGS) -Wl,-z,now -o $@.$$$$ $(SOURCES) && mv $@.$$$$ $@

clean:
	rm -rf build

.PHONY: clean
