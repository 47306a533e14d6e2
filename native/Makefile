CFLAGS ?= -O2 -g -fstack-protector-strong -D_FORTIFY_SOURCE=2
# A distribution empties this, because its compiler may know warnings that ours does not.
WERROR ?= -Werror
REQUIRED = -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -pthread -Wall -Wextra -Wshadow $(WERROR)
RUN_SOURCES = $(wildcard run/*.c)
SHARED = $(wildcard *.h) Makefile
FUZZ_CC ?= clang
FUZZ_SECONDS ?= 20

# Linked under another name first, so that a program which starts during a build never finds half a file.
LINK = mkdir -p build && $(CC) $(CPPFLAGS) $(CFLAGS) $(REQUIRED) $(LDFLAGS) -Wl,-z,now -o $@.$$$$ $(filter %.c,$^) && mv $@.$$$$ $@

all: build/mmp-helper build/mmp-watchdog build/mmp-await build/mmp-ask build/mmp-pair $(if $(RUN_SOURCES),build/mmp-run)

build/mmp-helper: $(wildcard *.c gate/*.[ch]) $(SHARED)
	$(LINK)

build/mmp-watchdog: watchdog/main.c process.c $(SHARED)
	$(LINK)

build/mmp-await: await/main.c $(SHARED)
	$(LINK)

build/mmp-ask: ask/main.c $(SHARED)
	$(LINK)

build/mmp-pair: pair/main.c $(SHARED)
	$(LINK)

build/mmp-run: $(RUN_SOURCES) $(wildcard run/*.h) $(SHARED)
	$(LINK)

build/fuzz-request: fuzz/request.c request.c $(SHARED)
	mkdir -p build
	$(FUZZ_CC) -O1 -g $(REQUIRED) -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -o $@ $(filter %.c,$^)

fuzz: build/fuzz-request
	fuzz/seed.sh build/corpus
	$< build/corpus -max_total_time=$(FUZZ_SECONDS) -max_len=96 -len_control=0 -use_value_profile=1 -verbosity=0 \
		-print_final_stats=1 -artifact_prefix=build/

# -Wcomma would let through a comma in the head of a loop, and it knows nothing of assignments.
lint:
	@found=$$(clang-query -f style.query $(wildcard *.c */*.c) -- $(REQUIRED) 2>&1); \
		[ "$$found" = "0 matches." ] || { echo "$$found"; exit 1; }

clean:
	rm -rf build

.PHONY: all fuzz lint clean
