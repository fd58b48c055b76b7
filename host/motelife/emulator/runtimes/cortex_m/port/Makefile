# MicroPython for an emulated Cortex-M. build.py runs: make TOP=<MicroPython's source> BUILD=<folder> MODEL=<board.model>
CROSS_COMPILE = arm-none-eabi-
MICROPY_ROM_TEXT_COMPRESSION = 1
QSTR_DEFS = qstrdefsport.h
include $(TOP)/py/mkenv.mk

ifneq ($(MODEL),pico)
CFLAGS += -DBOARD_L452RE=$(if $(filter nucleo-l452re,$(MODEL)),1,0)
CFLAGS += -DPORT_STM32=1 -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard
MICROPY_VFS_FAT = 1
SRC_C += fat_flash.c shared/libc/string0.c
SRC_MATH = $(SRC_LIB_LIBM_C) $(SRC_LIB_LIBM_SQRT_HW_C)
OBJ += $(BUILD)/shared/runtime/gchelper_thumb2.o
else
# The rp2 port takes its string functions from the boot ROM and newlib. Here they are all newlib's.
CFLAGS += -DPORT_STM32=0 -mcpu=cortex-m0plus
MICROPY_VFS_LFS2 = 1
SRC_C += littlefs_flash.c
SRC_MATH = $(SRC_LIB_LIBM_C) $(SRC_LIB_LIBM_SQRT_SW_C)
OBJ += $(BUILD)/shared/runtime/gchelper_thumb1.o
endif

all: $(BUILD)/micropython.bin

# These compile the VM and the collector with -O3.
include $(TOP)/py/py.mk
include $(TOP)/extmod/extmod.mk

CFLAGS += -I. -I$(TOP) -I$(BUILD) -mthumb -std=gnu99 -Wall -Os -DNDEBUG
CFLAGS += -fsingle-precision-constant -ffunction-sections -fdata-sections
$(BUILD)/shared/libc/string0.o: CFLAGS += -O2
# Tells gc.collect() from the collections that an allocation brings on.
$(BUILD)/py/modgc.o: CFLAGS += -Dgc_collect=gc_collect_on_request

SRC_C += main.c console.c modtime.c proxy.c \
	shared/readline/readline.c shared/timeutils/timeutils.c \
	$(addprefix shared/runtime/,gchelper_native.c pyexec.c stdout_helpers.c sys_stdio_mphal.c)
SRC_QSTR += $(SRC_C)
OBJ += $(PY_O) $(addprefix $(BUILD)/,$(SRC_C:.c=.o) $(SRC_MATH:.c=.o))

$(BUILD)/micropython.bin: $(OBJ) memory.ld
	$(Q)$(CC) $(CFLAGS) -nostdlib -T memory.ld -Wl,--gc-sections -o $(BUILD)/micropython.elf $(OBJ) -lc -lgcc
	$(CROSS_COMPILE)nm $(BUILD)/micropython.elf > $(BUILD)/symbols.txt
	$(CROSS_COMPILE)objcopy -O binary $(BUILD)/micropython.elf $@

include $(TOP)/py/mkrules.mk
