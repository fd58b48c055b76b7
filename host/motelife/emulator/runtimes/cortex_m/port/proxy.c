// The modules `machine`, `stm` and `pyb`, as proxies of the host's models. proxies.py is the other half.
//
// The host knows each proxy by its address. What a board keeps in ROM or static memory takes no heap here either.
#include <string.h>

#include "py/gc.h"
#include "py/mphal.h"
#include "py/objtuple.h"
#include "py/runtime.h"

#define MOST_VALUES (24)
#define STATIC_PROXIES (256)
#define CACHED_ATTRIBUTES (256)

typedef enum {
    KIND_NONE,
    KIND_BOOL,
    KIND_INT, // a: the low 32 bits; b: whether it is negative
    KIND_FLOAT,
    KIND_TEXT, // a: address; b: length
    KIND_BYTES, // likewise
    KIND_OBJECT, // a: address; b: whether it is a proxy. Any other is taken for a handler. Never from the host.
    KIND_TUPLE, // a: address of values; b: how many. From the guest, also a list.
    // Only from the host:
    KIND_STATIC, // a: index in `statics`; b: family
    KIND_METHOD, // likewise
    KIND_NEW, // a: bytes of heap that the board's own object takes; b: family
    KIND_ERROR, // a: index in `errors`; b: address of a value
    KIND_ABSENT,
    KIND_LIST, // as a tuple
} kind_t;

typedef struct {
    uint32_t kind, a, b;
} value_t;

// Proxies of one family have the same attributes: the instances of a class, or one module or class alone.
typedef struct {
    mp_obj_base_t base;
    uint32_t family;
} proxy_t;

typedef struct {
    uint32_t family;
    qstr name;
    value_t value;
} attribute_t;

extern const mp_obj_type_t proxy_type;
static proxy_t statics[STATIC_PROXIES];
static attribute_t attributes[CACHED_ATTRIBUTES];
static const mp_obj_type_t *const errors[] = {
    &mp_type_OSError, &mp_type_ValueError, &mp_type_TypeError, &mp_type_NotImplementedError, &mp_type_KeyboardInterrupt
};

// Once one is set, only the host may refer to it.
MP_REGISTER_ROOT_POINTER(mp_obj_t pin_handlers[8]);

static value_t encode(mp_obj_t object) {
    mp_buffer_info_t buffer;
    if (mp_obj_is_small_int(object)) {
        return (value_t) { KIND_INT, MP_OBJ_SMALL_INT_VALUE(object), MP_OBJ_SMALL_INT_VALUE(object) < 0 };
    } else if (object == mp_const_none) {
        return (value_t) { KIND_NONE };
    } else if (mp_obj_is_bool(object)) {
        return (value_t) { KIND_BOOL, object == mp_const_true };
    } else if (mp_obj_is_exact_type(object, &mp_type_int)) {
        return (value_t) { KIND_INT, mp_obj_get_int_truncated(object) };
    } else if (mp_obj_is_float(object)) {
        union { float number; uint32_t bits; } as = { mp_obj_get_float(object) };
        return (value_t) { KIND_FLOAT, as.bits };
    } else if (mp_obj_is_exact_type(object, &proxy_type)) {
        return (value_t) { KIND_OBJECT, (uint32_t)object, true };
    } else if (mp_get_buffer(object, &buffer, MP_BUFFER_READ)) {
        return (value_t) { mp_obj_is_str(object) ? KIND_TEXT : KIND_BYTES, (uint32_t)buffer.buf, buffer.len };
    }
    return (value_t) { KIND_OBJECT, (uint32_t)object, false };
}

// An argument may also be a sequence, as for I2C.writevto. There is room for the items of one.
static value_t encode_argument(mp_obj_t object) {
    static value_t values[MOST_VALUES];
    if (!mp_obj_is_exact_type(object, &mp_type_tuple) && !mp_obj_is_exact_type(object, &mp_type_list)) {
        return encode(object);
    }
    size_t count;
    mp_obj_t *items;
    mp_obj_get_array(object, &count, &items);
    if (count > MOST_VALUES) {
        mp_raise_TypeError(MP_ERROR_TEXT("too many arguments"));
    }
    for (size_t i = 0; i < count; i++) {
        values[i] = encode(items[i]);
    }
    return (value_t) { KIND_TUPLE, (uint32_t)values, count };
}

static mp_obj_t decode(const value_t *value) {
    switch (value->kind) {
        case KIND_BOOL:
            return mp_obj_new_bool(value->a);
        case KIND_INT:
            return value->b ? mp_obj_new_int(value->a) : mp_obj_new_int_from_uint(value->a);
        case KIND_FLOAT: {
            union { uint32_t bits; float number; } as = { value->a };
            return mp_obj_new_float(as.number);
        }
        case KIND_TEXT:
            return mp_obj_new_str((const char *)value->a, value->b);
        case KIND_BYTES:
            return mp_obj_new_bytes((const byte *)value->a, value->b);
        case KIND_TUPLE: {
            mp_obj_tuple_t *tuple = MP_OBJ_TO_PTR(mp_obj_new_tuple(value->b, NULL));
            for (size_t i = 0; i < value->b; i++) {
                tuple->items[i] = decode((const value_t *)value->a + i);
            }
            return MP_OBJ_FROM_PTR(tuple);
        }
        case KIND_LIST: {
            mp_obj_t list = mp_obj_new_list(0, NULL);
            for (size_t i = 0; i < value->b; i++) {
                mp_obj_list_append(list, decode((const value_t *)value->a + i));
            }
            return list;
        }
        case KIND_STATIC:
        case KIND_METHOD:
            statics[value->a] = (proxy_t) { { &proxy_type }, value->b };
            return MP_OBJ_FROM_PTR(&statics[value->a]);
        case KIND_NEW: {
            proxy_t *proxy = m_malloc0(value->a);
            *proxy = (proxy_t) { { &proxy_type }, value->b };
            host_call(CALL_ADOPT, (uint32_t)proxy, 0, 0);
            return MP_OBJ_FROM_PTR(proxy);
        }
        case KIND_ERROR:
            nlr_raise(mp_obj_new_exception_arg1(errors[value->a], decode((const value_t *)value->b)));
        default:
            return mp_const_none;
    }
}

// The first of `values` is what to call, or none for a subscript. The result replaces it.
static mp_obj_t invoke(value_t *values, size_t positional, size_t named) {
    host_call(CALL_INVOKE, (uint32_t)values, positional, named);
    return decode(values);
}

static mp_obj_t proxy_call(mp_obj_t self, size_t positional, size_t named, const mp_obj_t *args) {
    size_t count = positional + 2 * named;
    if (count >= MOST_VALUES) {
        mp_raise_TypeError(MP_ERROR_TEXT("too many arguments"));
    }
    value_t values[1 + count];
    values[0] = (value_t) { KIND_OBJECT, (uint32_t)self, true };
    for (size_t i = 0; i < count; i++) {
        values[1 + i] = encode_argument(args[i]);
    }
    return invoke(values, positional, named);
}

static mp_obj_t proxy_subscr(mp_obj_t self, mp_obj_t index, mp_obj_t stored) {
    if (stored == MP_OBJ_NULL) {
        return MP_OBJ_NULL;
    }
    bool is_load = stored == MP_OBJ_SENTINEL;
    value_t values[] = { { KIND_NONE }, encode(self), encode(index), encode(is_load ? mp_const_none : stored) };
    return invoke(values, is_load ? 2 : 3, 0);
}

// On a board these attributes are all in ROM, so the host is asked for each only once.
static void load_attribute(mp_obj_t self, uint32_t family, value_t owner, qstr name, mp_obj_t *dest) {
    if (dest[0] != MP_OBJ_NULL) {
        return;
    }
    attribute_t *cached = &attributes[(family * 37 + name) % CACHED_ATTRIBUTES];
    if (cached->family != family || cached->name != name) {
        value_t values[] = { owner, encode(MP_OBJ_NEW_QSTR(name)) };
        host_call(CALL_ATTRIBUTE, (uint32_t)values, 0, 0);
        *cached = (attribute_t) { family, name, values[0] };
    }
    if (cached->value.kind != KIND_ABSENT) {
        dest[0] = decode(&cached->value);
        dest[1] = cached->value.kind == KIND_METHOD ? self : MP_OBJ_NULL;
    }
}

static void proxy_attr(mp_obj_t self, qstr name, mp_obj_t *dest) {
    load_attribute(self, ((proxy_t *)MP_OBJ_TO_PTR(self))->family, encode(self), name, dest);
}

MP_DEFINE_CONST_OBJ_TYPE(
    proxy_type, MP_QSTR_peripheral, MP_TYPE_FLAG_NONE, call, proxy_call, attr, proxy_attr, subscr, proxy_subscr
    );

void proxy_module_attr(mp_obj_t self, qstr name, mp_obj_t *dest) {
    mp_obj_t module_name = ((mp_obj_module_t *)MP_OBJ_TO_PTR(self))->globals->map.table[0].value;
    value_t owner = { KIND_TEXT };
    size_t length;
    owner.a = (uint32_t)qstr_data(MP_OBJ_QSTR_VALUE(module_name), &length);
    owner.b = length;
    load_attribute(self, (uint32_t)self, owner, name, dest);
}

#define PROXY_MODULE(module, name) \
    static const mp_rom_map_elem_t module##_table[] = { { MP_ROM_QSTR(MP_QSTR___name__), MP_ROM_QSTR(name) } }; \
    static MP_DEFINE_CONST_DICT(module##_globals, module##_table); \
    const mp_obj_module_t module = { { &mp_type_module }, (mp_obj_dict_t *)&module##_globals }

PROXY_MODULE(machine_module, MP_QSTR_machine);
MP_REGISTER_EXTENSIBLE_MODULE(MP_QSTR_machine, machine_module);
MP_REGISTER_MODULE_DELEGATION(machine_module, proxy_module_attr);

PROXY_MODULE(sensor_module, MP_QSTR_emulated_sensor);
MP_REGISTER_MODULE(MP_QSTR_emulated_sensor, sensor_module);
MP_REGISTER_MODULE_DELEGATION(sensor_module, proxy_module_attr);

#if PORT_STM32
PROXY_MODULE(stm_module, MP_QSTR_stm);
MP_REGISTER_MODULE(MP_QSTR_stm, stm_module);
MP_REGISTER_MODULE_DELEGATION(stm_module, proxy_module_attr);

PROXY_MODULE(pyb_module, MP_QSTR_pyb);
MP_REGISTER_MODULE(MP_QSTR_pyb, pyb_module);
MP_REGISTER_MODULE_DELEGATION(pyb_module, proxy_module_attr);
#endif

// The host calls the rest, between any two blocks of instructions. Each function returns to `return_to_host`.

void return_to_host(void) {
    host_call(CALL_RETURN, 0, 0, 0);
}

void keep_handler(mp_obj_t handler, size_t index) {
    MP_STATE_VM(pin_handlers)[index] = handler;
}

// A soft handler may allocate. So it runs at once only in a wait, and otherwise at the program's next jump.
void run_soft_handler(mp_obj_t handler, mp_obj_t pin, bool is_waiting) {
    if (is_waiting) {
        mp_call_function_1_protected(handler, pin);
    } else {
        mp_sched_schedule(handler, pin);
    }
}

void interrupt_from_keyboard(void) {
    mp_sched_keyboard_interrupt();
}

// As on a board, a hard handler runs with the heap locked.
void run_handler(mp_obj_t handler, mp_obj_t pin) {
    mp_sched_lock();
    gc_lock();
    nlr_buf_t nlr;
    if (nlr_push(&nlr) == 0) {
        mp_call_function_1(handler, pin);
        nlr_pop();
    } else {
        mp_printf(&mp_plat_print, "Uncaught exception in IRQ callback handler\n");
        mp_obj_print_exception(&mp_plat_print, MP_OBJ_FROM_PTR(nlr.ret_val));
        host_call(CALL_SCRIPT_FAILED, 0, 0, 0);
    }
    gc_unlock();
    mp_sched_unlock();
}
