// From reset to boot.py, main.py and the REPL, as on a board.
#include <stddef.h>
#include <string.h>

#include "py/compile.h"
#include "py/gc.h"
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/stackctrl.h"
#include "shared/readline/readline.h"
#include "shared/runtime/gchelper.h"
#include "shared/runtime/pyexec.h"

#define BLOCKS_PER_TABLE_BYTE (4)

extern uint8_t stack_top[], data_start[], data_end[], data_in_rom[], bss_start[], bss_end[], heap_start[];

// Where the collector's roots and tables are, for the host's own count of what is live. See engine/heap.h.
const struct {
    void *roots_start, *roots_end, *stack_top, *table, *pool_start, *pool_end;
} heap_layout = {
    &mp_state_ctx.thread.dict_locals,
    &mp_state_ctx.vm.qstr_last_chunk,
    stack_top,
    &mp_state_ctx.mem.area.gc_alloc_table_start,
    &mp_state_ctx.mem.area.gc_pool_start,
    &mp_state_ctx.mem.area.gc_pool_end,
};

static void collect(bool is_automatic) {
    host_call(CALL_COLLECTING, is_automatic, 0, 0);
    gc_collect_start();
    gc_helper_collect_regs_and_stack();
    gc_collect_end();
    host_call(CALL_COLLECTED, 0, 0, 0);
}

void gc_collect(void) {
    collect(true);
}

void gc_collect_on_request(void) {
    collect(false);
}

void nlr_jump_fail(void *error) {
    mp_obj_print_exception(&mp_plat_print, MP_OBJ_FROM_PTR(error));
    for (;;) {
        host_call(CALL_PANIC, 0, 0, 0);
    }
}

// The collector's tables come on top of `heap_bytes`, so that gc.mem_free() + gc.mem_alloc() is that figure.
static void start_heap(uint32_t heap_bytes) {
    uint32_t table_bytes = heap_bytes / (BLOCKS_PER_TABLE_BYTE * MICROPY_BYTES_PER_GC_BLOCK);
    uint32_t tables_bytes = table_bytes + 1 + (table_bytes + 1) / 2;
    uint8_t *pool = heap_start + (tables_bytes + 15) / 16 * 16;
    gc_init(pool - tables_bytes, pool + table_bytes * BLOCKS_PER_TABLE_BYTE * MICROPY_BYTES_PER_GC_BLOCK);
}

static void start_interpreter(uint32_t heap_bytes, bool format) {
    mp_stack_set_top(stack_top);
    mp_stack_set_limit(PORT_STACK_BYTES);
    start_heap(heap_bytes);
    mp_init();
    readline_init0();
    mount_files(format);
}

// False if the script asks for a soft reset.
static bool run_script(const char *name) {
    int status = pyexec_file_if_exists(name);
    if (status == 0) {
        host_call(CALL_SCRIPT_FAILED, 0, 0, 0);
    }
    return !(status & PYEXEC_FORCED_EXIT);
}

// Formats the flash and runs `program`, which writes the files.
static void install(uint32_t heap_bytes, const char *program) {
    start_interpreter(heap_bytes, true);
    mp_lexer_t *lexer = mp_lexer_new_from_str_len(MP_QSTR__lt_stdin_gt_, program, strlen(program), 0);
    mp_parse_compile_execute(lexer, MP_PARSE_FILE_INPUT, mp_globals_get(), mp_globals_get());
}

static void boot(uint32_t heap_bytes) {
    for (;;) {
        start_interpreter(heap_bytes, false);
        if (run_script("boot.py") && (pyexec_mode_kind == PYEXEC_MODE_RAW_REPL || run_script("main.py"))) {
            while (!(pyexec_mode_kind == PYEXEC_MODE_RAW_REPL ? pyexec_raw_repl() : pyexec_friendly_repl())) {
            }
        }
        mp_printf(&mp_plat_print, "MPY: soft reboot\n");
        host_call(CALL_SOFT_RESET, 0, 0, 0);
        gc_sweep_all();
        mp_deinit();
    }
}

// With a program, this installs the files and returns. Without, it boots and never does.
void reset(uint32_t heap_bytes, const char *program) {
    memcpy(data_start, data_in_rom, data_end - data_start);
    memset(bss_start, 0, bss_end - bss_start);
    if (program) {
        install(heap_bytes, program);
    } else {
        boot(heap_bytes);
    }
}
