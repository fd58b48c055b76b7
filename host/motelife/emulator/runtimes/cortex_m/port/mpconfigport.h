// The options of MicroPython's stm32 and rp2 ports that bear on time and memory.
#include <alloca.h>
#include <stdint.h>

#define MICROPY_CONFIG_ROM_LEVEL (MICROPY_CONFIG_ROM_LEVEL_EXTRA_FEATURES)
#define MICROPY_OPT_COMPUTED_GOTO (1)
#define MICROPY_OPT_MAP_LOOKUP_CACHE (1)
#define MICROPY_FLOAT_IMPL (MICROPY_FLOAT_IMPL_FLOAT)
#define MICROPY_LONGINT_IMPL (MICROPY_LONGINT_IMPL_MPZ)
#define MICROPY_ENABLE_GC (1)
#define MICROPY_GC_STACK_ENTRY_TYPE uint16_t
#define MICROPY_ALLOC_PATH_MAX (128)
#define MICROPY_PERSISTENT_CODE_LOAD (1)
#define MICROPY_ENABLE_EMERGENCY_EXCEPTION_BUF (1)
#define MICROPY_USE_INTERNAL_ERRNO (1)
#define MICROPY_SCHEDULER_DEPTH (8)
#define MICROPY_SCHEDULER_STATIC_NODES (1)
#define MICROPY_VFS (1)
#define MICROPY_READER_VFS (1)
#define MICROPY_PY_OS_SYNC (1)

#if PORT_STM32
#define MICROPY_PY_SYS_PLATFORM "pyboard"
#if BOARD_L452RE
#define MICROPY_HW_BOARD_NAME "NUCLEO-L452RE"
#define MICROPY_HW_MCU_NAME "STM32L452RE"
#define BOARD_FLASH_BYTES (128 * 1024)
#define PORT_STACK_BYTES (15 * 1024)
#else
#define MICROPY_HW_BOARD_NAME "NUCLEO-L476RG"
#define MICROPY_HW_MCU_NAME "STM32L476RG"
#define BOARD_FLASH_BYTES (512 * 1024)
#define PORT_STACK_BYTES (29 * 1024)
#endif
#define MICROPY_FATFS_ENABLE_LFN (2)
#define MICROPY_FATFS_LFN_CODE_PAGE 437
#define MICROPY_FATFS_USE_LABEL (1)
#define MICROPY_FATFS_RPATH (2)
#define MICROPY_FATFS_MULTI_PARTITION (1)
#else
#define MICROPY_PY_SYS_PLATFORM "rp2"
#define MICROPY_HW_BOARD_NAME "Raspberry Pi Pico"
#define MICROPY_HW_MCU_NAME "RP2040"
#define MICROPY_QSTR_BYTES_IN_HASH (1)
#define MICROPY_EPOCH_IS_1970 (1)
#define PORT_STACK_BYTES (8 * 1024 - 256)
#endif

// modtime.c and proxy.c replace the ports' `time`, `machine`, `stm` and `pyb`.
#define MICROPY_PY_TIME (0)
#define MICROPY_MODULE_ATTR_DELEGATION (1)

#define MICROPY_MAKE_POINTER_CALLABLE(p) ((void *)((uint32_t)(p) | 1))
#define MP_SSIZE_MAX (0x7fffffff)
#define MP_NEED_LOG2 (1)
#define MP_STATE_PORT MP_STATE_VM
#define UINT_FMT "%u"
#define INT_FMT "%d"
typedef int mp_int_t;
typedef unsigned int mp_uint_t;
typedef long mp_off_t;
