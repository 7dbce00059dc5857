# How the C is built. Needs no Python. Set BUILD, CC and CFLAGS to build a variant beside the others.
BUILD ?= build/release
CFLAGS ?= -O3 -g
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' pyproject.toml)
TARGET := $(shell $(CC) -dumpmachine)

WARNINGS := -Wall -Wextra -Wconversion -Wdouble-promotion -Wstrict-prototypes -Wmissing-prototypes
# Without contraction, every file computes the step schedule to the same bits.
REQUIRED := -std=c11 -D_GNU_SOURCE -D_DARWIN_C_SOURCE -pthread -fPIC -fvisibility=hidden \
            -ffp-contract=off -Icsrc -Icsrc/include $(WARNINGS)
LDLIBS := -pthread -lm

KERNELS := portable
ifneq (,$(filter x86_64% amd64%,$(TARGET)))
KERNELS += avx2 avx512
else ifneq (,$(filter aarch64% arm64%,$(TARGET)))
KERNELS += neon
endif
ISA_avx2 := -mavx2 -mfma
ISA_avx512 := -mavx512f -mavx512vl -mavx512dq -mfma

ifneq (,$(findstring darwin,$(TARGET))$(findstring macos,$(TARGET)))
SONAME_FLAG := -Wl,-install_name,$(LIBDIR)/libpyhog.so.0
else
SONAME_FLAG := -Wl,-soname,libpyhog.so.0
endif

# The kernels take longest, so they start first.
SOURCES := $(patsubst %,csrc/kernels/%.c,$(KERNELS) dispatch) \
           $(wildcard $(patsubst %,csrc/%/*.c,base data engine engine/modes fit dual lasso schur text))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)

$(BUILD)/%.o: %.c csrc/rules.mk
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) $(REQUIRED) $(ISA_$(*F)) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(BUILD)/libpyhog.so: $(OBJECTS)
	@echo "  LD $@"
	@$(CC) -shared $(SONAME_FLAG) $(CFLAGS) $(LDFLAGS) $^ $(LDLIBS) -o $@

TOOL_SOURCES := $(wildcard csrc/tools/*.c)
$(BUILD)/libtools.so: $(TOOL_SOURCES:%.c=$(BUILD)/%.o) $(OBJECTS)
	@echo "  LD $@"
	@$(CC) -shared $(CFLAGS) $(LDFLAGS) $^ $(LDLIBS) -o $@

# Each Python package gets its library and headers: replaced, not overwritten, in case a running
# program has the old one mapped.
PACKAGES ?= .
LIBRARIES := $(PACKAGES)/pyhog/libpyhog.so $(PACKAGES)/harness/libtools.so
$(PACKAGES)/pyhog/libpyhog.so: $(BUILD)/libpyhog.so $(wildcard csrc/*/pyhog*.h)
$(PACKAGES)/harness/libtools.so: $(BUILD)/libtools.so csrc/include/pyhog.h csrc/tools/tools.h
$(LIBRARIES):
	@mkdir -p $(@D) && rm -f $@ && cp $^ $(@D)/

.PHONY: lib install
lib: $(LIBRARIES)

install: $(BUILD)/libpyhog.so
	install -d "$(DESTDIR)$(PREFIX)/include" "$(DESTDIR)$(LIBDIR)/pkgconfig"
	install -m 644 csrc/include/pyhog.h "$(DESTDIR)$(PREFIX)/include"
	install -m 755 $< "$(DESTDIR)$(LIBDIR)/libpyhog.so.0"
	ln -sf libpyhog.so.0 "$(DESTDIR)$(LIBDIR)/libpyhog.so"
	sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(VERSION)|' \
	    csrc/pyhog.pc.in > "$(DESTDIR)$(LIBDIR)/pkgconfig/pyhog.pc"

-include $(wildcard $(BUILD)/*/*/*.d $(BUILD)/*/*/*/*.d)
