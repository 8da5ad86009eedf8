# make            the host port, with sanitizers: build/irs-host
# make cortex-m   the core for a Cortex-M, and its size
# CONFIG overrides core/irs_config.h, as in CONFIG="-DIRS_ROWS=8 -DIRS_BITS=1".

BUILD ?= build
CONFIG ?=
CROSS ?= arm-none-eabi-
CPU ?= cortex-m0plus
SANITIZE ?= -fsanitize=address,undefined -fno-sanitize-recover=all

CORE := $(wildcard core/*.c)
STRICT := -std=c99 -pedantic -Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes \
	-Wvla -Werror -Icore

# Always rebuilt, because that takes a second and make cannot see a change of CONFIG.
.PHONY: host cortex-m clean

host:
	mkdir -p $(BUILD)
	$(CC) $(STRICT) -g $(SANITIZE) -DIRS_SERIAL='"SIMULATED"' $(CONFIG) $(CORE) host/main.c -o $(BUILD)/irs-host

# The last line fails if the core needs anything but the hardware interface, such as a heap or a C library.
cortex-m:
	mkdir -p $(BUILD)
	$(CROSS)gcc $(STRICT) -mcpu=$(CPU) -mthumb -Os -ffreestanding -Wstack-usage=128 $(CONFIG) \
		-nostdlib -r $(CORE) -lgcc -o $(BUILD)/irs-core.o
	$(CROSS)size $(BUILD)/irs-core.o
	$(CROSS)nm --undefined-only $(BUILD)/irs-core.o > $(BUILD)/irs-core.needs
	! grep -v ' irs_hal_' $(BUILD)/irs-core.needs

clean:
	rm -rf $(BUILD)
