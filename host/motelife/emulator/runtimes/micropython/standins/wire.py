"""The messages between a node's process and the emulator.

The process sends its calls in batches, and waits for the board's state after each. Only a batch's last call may have a
result. The board's peripherals live in the emulator, and the process names them by numbers, their handles.
"""

BATCH = "<IH"  # the length of the calls that follow, and how many bytes of the last state's input have been read
CALL = "<BIiI"  # what to do, the opcodes since the last call, a number, and the length of the data that follows
# The ticks, not wrapped; how far an opcode moves them; how many opcodes may run before the state may be out of date;
# flags; the outcome; and the lengths of the console's waiting input and of the result, which follow.
STATE = "<ddIBBHI"
STATE_BYTES = 28
WAIT = "<ii"  # the first argument and the result of the last ticks_diff

# Flags
IRQ_HIGH = 1
HEAP = 2  # measure the heap at each wait

# Outcomes
RETURNED = 0
RAISED = 1  # result: the exception's name, a space, and its message or its error number
RUN_HANDLER = 2  # the batch is not over: run the handler of the pin whose handle is the result, and end with HANDLED

# Calls
CATCH_UP = 0
SET_PIN = 1  # number: its handle times 2, plus the level
SPI_WRITE = 2  # number: its handle
SPI_EXCHANGE = 3  # number: its handle times 2, plus 1 if it only reads; result: as many bytes
IDLE = 4  # data: WAIT, if there has been a ticks_diff
READ_MEM32 = 5  # data and result: a word
GET = 6  # number: a handle, where 0 has the modules; data: an attribute's name; result: JSON
INVOKE = 7  # number: a handle; data: JSON of the arguments and keywords, if any; result: JSON, as handles.py says
HANDLED = 8
AWAIT_INPUT = 9
WRITE_CONSOLE = 10
HASHED = 11  # number: bytes
FLASH_WRITTEN = 12  # number: pages
READ_SENSOR = 13
FIND_TWIN = 14  # number: a file's bytes, if it is compiled; data: its digest; result: the code to run instead, if any
HEAP_IMPORTED = 15  # number: bytes in use once the firmware is imported
HEAP_LIVE = 16  # number: bytes in use now
CRASHED = 17  # data: the traceback of main.py
AT_REPL = 18  # number: 1 for the raw one
SOFT_RESET = 19  # number: 1 to stay in the raw REPL
TRACEBACK = 20  # data: as this process prints it; result: as a board would
