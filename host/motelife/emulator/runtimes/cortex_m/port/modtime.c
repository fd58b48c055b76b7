// The `time` module. It is MicroPython's own, but that the host can see what ticks_diff last compared.
#include "py/mphal.h"
#include "py/runtime.h"
#include "py/smallint.h"

#define PERIOD (MICROPY_PY_TIME_TICKS_PERIOD)

// From these the host tells how long a loop around machine.idle() will go on.
volatile struct {
    mp_obj_t end, start;
} last_compared;

mp_uint_t mp_hal_ticks_us(void) {
    return host_call(CALL_TICKS_US, 0, 0, 0);
}

// `select` reads this clock twice in each poll, only to time its own waits. Counting those spares two host calls.
static mp_uint_t awaited_ms;

mp_uint_t mp_hal_ticks_ms(void) {
    return awaited_ms;
}

void await_event(void) {
    mp_uint_t before_ms = host_call(CALL_TICKS_MS, 0, 0, 0);
    host_call(CALL_IDLE, 0, 0, 0);
    awaited_ms += (host_call(CALL_TICKS_MS, 0, 0, 0) - before_ms) & (PERIOD - 1);
}

void mp_hal_delay_ms(mp_uint_t duration) {
    host_call(CALL_SLEEP_MS, duration, 0, 0);
    mp_handle_pending(true);
}

static mp_obj_t sleep_s(mp_obj_t duration) {
    mp_hal_delay_ms((mp_uint_t)(1000 * mp_obj_get_float(duration)));
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(sleep_s_obj, sleep_s);

static mp_obj_t sleep_ms(mp_obj_t duration_in) {
    mp_int_t duration = mp_obj_get_int(duration_in);
    if (duration >= 0) {
        mp_hal_delay_ms(duration);
    }
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(sleep_ms_obj, sleep_ms);

static mp_obj_t sleep_us(mp_obj_t duration_in) {
    mp_int_t duration = mp_obj_get_int(duration_in);
    if (duration > 0) {
        host_call(CALL_SLEEP_US, duration, 0, 0);
    }
    return mp_const_none;
}
static MP_DEFINE_CONST_FUN_OBJ_1(sleep_us_obj, sleep_us);

static mp_obj_t ticks_ms(void) {
    return MP_OBJ_NEW_SMALL_INT(host_call(CALL_TICKS_MS, 0, 0, 0));
}
static MP_DEFINE_CONST_FUN_OBJ_0(ticks_ms_obj, ticks_ms);

static mp_obj_t ticks_us(void) {
    return MP_OBJ_NEW_SMALL_INT(mp_hal_ticks_us() & (PERIOD - 1));
}
static MP_DEFINE_CONST_FUN_OBJ_0(ticks_us_obj, ticks_us);

static mp_obj_t ticks_diff(mp_obj_t end, mp_obj_t start) {
    last_compared.end = end;
    last_compared.start = start;
    mp_uint_t ahead = MP_OBJ_SMALL_INT_VALUE(end) - MP_OBJ_SMALL_INT_VALUE(start);
    return MP_OBJ_NEW_SMALL_INT((mp_int_t)((ahead + PERIOD / 2) & (PERIOD - 1)) - PERIOD / 2);
}
static MP_DEFINE_CONST_FUN_OBJ_2(ticks_diff_obj, ticks_diff);

static mp_obj_t ticks_add(mp_obj_t ticks, mp_obj_t delta_in) {
    mp_uint_t delta = mp_obj_get_int(delta_in);
    if (delta + PERIOD / 2 - 1 >= PERIOD - 1) {
        mp_raise_msg(&mp_type_OverflowError, MP_ERROR_TEXT("ticks interval overflow"));
    }
    return MP_OBJ_NEW_SMALL_INT((MP_OBJ_SMALL_INT_VALUE(ticks) + delta) & (PERIOD - 1));
}
static MP_DEFINE_CONST_FUN_OBJ_2(ticks_add_obj, ticks_add);

static const mp_rom_map_elem_t time_table[] = {
    { MP_ROM_QSTR(MP_QSTR___name__), MP_ROM_QSTR(MP_QSTR_time) },
    { MP_ROM_QSTR(MP_QSTR_sleep), MP_ROM_PTR(&sleep_s_obj) },
    { MP_ROM_QSTR(MP_QSTR_sleep_ms), MP_ROM_PTR(&sleep_ms_obj) },
    { MP_ROM_QSTR(MP_QSTR_sleep_us), MP_ROM_PTR(&sleep_us_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_ms), MP_ROM_PTR(&ticks_ms_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_us), MP_ROM_PTR(&ticks_us_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_add), MP_ROM_PTR(&ticks_add_obj) },
    { MP_ROM_QSTR(MP_QSTR_ticks_diff), MP_ROM_PTR(&ticks_diff_obj) },
};
static MP_DEFINE_CONST_DICT(time_globals, time_table);
const mp_obj_module_t time_module = { { &mp_type_module }, (mp_obj_dict_t *)&time_globals };
MP_REGISTER_EXTENSIBLE_MODULE(MP_QSTR_time, time_module);
// The host has its other functions.
MP_REGISTER_MODULE_DELEGATION(time_module, proxy_module_attr);
