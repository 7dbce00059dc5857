# Test programs link the library's objects, so they can reach its internals.
$(BUILD)/test_%: $(BUILD)/tests/c/test_%.o $(OBJECTS)
	@$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LINK_$*) $(LDLIBS) -o $@

LINK_failures := -Wl,--wrap=platform_map,--wrap=platform_unmap,--wrap=calloc,--wrap=pthread_create

$(BUILD)/libprobe.so: $(BUILD)/tests/c/probe.o $(OBJECTS)
	@$(CC) -shared $(CFLAGS) $(LDFLAGS) $^ $(LDLIBS) -o $@

$(BUILD)/replay: $(BUILD)/tests/c/replay.o $(OBJECTS)
	@$(CC) $(CFLAGS) $(LDFLAGS) $^ $(LDLIBS) -o $@

$(BUILD)/test_tools: $(TOOL_SOURCES:%.c=$(BUILD)/%.o)

$(BUILD)/fuzz_libsvm: $(patsubst %,$(BUILD)/%.o,tests/c/fuzz_libsvm csrc/text/libsvm \
                        csrc/text/number csrc/base/common)
	@$(CC) $(CFLAGS) -fsanitize=fuzzer $^ $(LDLIBS) -o $@

.SECONDARY:
