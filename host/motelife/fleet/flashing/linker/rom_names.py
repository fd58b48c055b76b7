"""Names that MicroPython's standard builds have in flash already, so that using one again takes no heap.

They are those of its built-in functions, types and modules. One that a build lacks only costs what any name does.
"""

ROM_NAMES = """
acos acosh asin asinh atan atan2 atanh ceil copysign cos cosh degrees erf erfc expm1 fabs factorial floor fmod frexp
gamma isclose isfinite isinf isnan ldexp lgamma log10 log2 modf nan inf phase pi polar radians rect sin sinh sqrt tan
tanh tau trunc e exp pow
EACCES EADDRINUSE EAGAIN EALREADY EBADF ECONNABORTED ECONNREFUSED ECONNRESET EEXIST EHOSTUNREACH EINPROGRESS EINVAL EIO
EISDIR ENOBUFS ENODEV ENOENT ENOMEM ENOTCONN EOPNOTSUPP EPERM ETIMEDOUT errorcode POLLERR POLLHUP
ARRAY BFINT16 BFINT32 BFINT8 BFUINT16 BFUINT32 BFUINT8 BF_LEN BF_POS BIG_ENDIAN FLOAT32 FLOAT64 INT INT16 INT32 INT64
INT8 LITTLE_ENDIAN LONG LONGLONG NATIVE PTR SHORT UINT UINT16 UINT32 UINT64 UINT8 ULONG ULONGLONG USHORT VOID addressof
bytearray_at bytes_at sizeof
GS2_HMSB GS4_HMSB GS8 MONO_HLSB MONO_HMSB MONO_VLSB MVLSB RGB565 blit ellipse fill fill_rect hline line pixel poly
scroll text vline AUTO GZIP RAW ZLIB
appendleft deque heapify heappop heappush namedtuple popitem popleft fromkeys setdefault choice getrandbits randint
random randrange seed uniform match search sub dump dumps loads getvalue hexlify
difference difference_update discard intersection intersection_update isdisjoint issubset issuperset
symmetric_difference symmetric_difference_update union
center endswith isalpha isdigit islower isspace isupper lower lstrip partition rindex rsplit rstrip splitlines
startswith strip upper fromhex format find index reverse sort copy readline
chdir getcwd ilistdir listdir mkdir mkfs mount rename rmdir stat statvfs umount unlink
argv byteorder exit implementation maxsize ps1 ps2 stderr version version_info disable enable isenabled threshold
heap_lock heap_unlock mem_info opt_level qstr_info stack_use deleter getter setter sep
bin callable chr compile complex dir eval exec execfile filter frozenset globals hash help hex id input iter locals map
next oct ord repr reversed round slice vars zip
""".split()  # noqa: SIM905
