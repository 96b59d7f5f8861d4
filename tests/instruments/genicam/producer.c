/* A GenTL producer with one made-up camera, for tests. It opens no socket and starts no thread.
 *
 * The camera's registers are the file PRODUCER.registers, mapped into memory, so a test in any
 * process can watch them and switch faults on. Its description is PRODUCER.xml, the stream's is
 * PRODUCER.stream.xml, and its model's name is in PRODUCER.model. producer.py writes them all, and
 * registers.h, which numbers the registers. With the register Fed, frames come from PRODUCER.frame.
 */
#define _GNU_SOURCE
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "registers.h"

enum { OK = 0, NOT_IMPLEMENTED = -1003, IN_USE = -1004, DENIED = -1005, IO = -1010,
       TIMEOUT = -1011, NOT_AVAILABLE = -1014, BAD_ADDRESS = -1015, TOO_SMALL = -1016,
       EXHAUSTED = -1020, BUSY = -1022 };
enum { AS_STRING = 1, AS_INT32 = 5, AS_UINT32 = 6, AS_UINT64 = 8, AS_POINTER = 10,
       AS_BOOL8 = 11, AS_SIZE = 12 };
enum { MONO10_PACKED = 0x010C0004, MONO12_PACKED = 0x010C0006 };
enum { IN_OPEN = 1, IN_WRITE, IN_FRAME, IN_CLOSE };
enum { XML_ADDRESS = 0x100000, MOST_BUFFERS = 4096, PHASES = 4 };

typedef union { int64_t whole; double real; } Register;
typedef struct { uint8_t *base; size_t size; void *user; uint64_t id; int64_t number; } Buffer;
typedef struct { Buffer *items[MOST_BUFFERS]; size_t first, count; } Queue;

static Register *registers;
#define R(name) registers[name].whole
#define F(name) registers[name].real

/* ---- What differs between systems ---- */

#ifdef _WIN32
#include <windows.h>
#define API __declspec(dllexport) int32_t
static void own_path(char *path, size_t size) {
    MEMORY_BASIC_INFORMATION info;
    VirtualQuery(&registers, &info, sizeof info);
    GetModuleFileNameA(info.AllocationBase, path, size);
}
static void *map_file(const char *path, size_t size) {
    HANDLE file = CreateFileA(path, GENERIC_READ | GENERIC_WRITE,
                              FILE_SHARE_READ | FILE_SHARE_WRITE, NULL, OPEN_EXISTING, 0, NULL);
    HANDLE mapping = CreateFileMappingA(file, NULL, PAGE_READWRITE, 0, 0, NULL);
    return MapViewOfFile(mapping, FILE_MAP_WRITE, 0, 0, size);
}
static double now_s(void) {
    LARGE_INTEGER ticks, rate;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&rate);
    return (double)ticks.QuadPart / rate.QuadPart;
}
static void nap(void) { Sleep(0); }
static void hang(void) { Sleep(INFINITE); }
static int64_t own_id(void) { return GetCurrentProcessId(); }
static int is_alive(int64_t id) {
    HANDLE process = OpenProcess(SYNCHRONIZE, FALSE, id);
    int alive = process && WaitForSingleObject(process, 0) == WAIT_TIMEOUT;
    CloseHandle(process);
    return alive;
}
#else
#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>
#define API int32_t
static void own_path(char *path, size_t size) {
    Dl_info info;
    dladdr(&registers, &info);
    snprintf(path, size, "%s", info.dli_fname);
}
static void *map_file(const char *path, size_t size) {
    int file = open(path, O_RDWR);
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    return memory == MAP_FAILED ? NULL : memory;
}
static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}
static void nap(void) { usleep(100); }
static void hang(void) { for (;;) pause(); }
static int64_t own_id(void) { return getpid(); }
static int is_alive(int64_t id) { return !kill(id, 0); }
#endif

/* ---- The camera ---- */

static char system_module, interfaces[2], device_module, camera_port, stream_module, event;
static char camera_xml[1 << 16], stream_xml[1 << 16], model[64];
static int initialised, stream_started;
static Buffer buffers[MOST_BUFFERS];
static Queue empty, filled;
static void *fed_frame;
static double started_s, last_signal, stale_signal;
static int64_t exposed;

/* Crash or hang, if the registers ask for that at this place. */
static void risk(int64_t place, int64_t which) {
    if (!R(Mishaps) || R(MishapIn) != place || R(MishapAt) != which || R(MishapAfter)-- > 0) return;
    R(Mishaps)--;
    if (R(Hangs)) hang();
    *(volatile int *)NULL = 0;
}

static void push(Queue *queue, Buffer *buffer) {
    queue->items[(queue->first + queue->count++) % MOST_BUFFERS] = buffer;
}
static Buffer *pop(Queue *queue) {
    Buffer *buffer = queue->items[queue->first];
    queue->first = (queue->first + 1) % MOST_BUFFERS;
    queue->count--;
    return buffer;
}

static int64_t sent_format(void) { return R(SentFormat) ? R(SentFormat) : R(PixelFormat); }
static int stored_bits(int64_t format) { return format >> 16 & 0xFF; }
static int depth(int64_t format) {
    switch (format) {
    case 0x01100003: case MONO10_PACKED: return 10;
    case 0x01100005: return 12;
    case 0x01100025: return 14;
    default: return stored_bits(format);
    }
}
/* Without padding, packed lines follow each other with no regard for byte boundaries. */
static size_t line_bits(int64_t format) {
    size_t bits = R(Width) * stored_bits(format);
    return R(Padding) ? ((bits + 7) / 8 + R(Padding)) * 8 : bits;
}
static size_t payload_size(int64_t format) {
    return R(ImageOffset) + (line_bits(format) * R(Height) + 7) / 8;
}
static double signal_now(void) {
    double time = R(Preset) ? F(OtherExposure) : F(Exposure);
    return R(Shutter) ? 0 : R(Level) * time * F(ExposureUnitUs) / 1000;
}

static void put_pixel(uint8_t *image, size_t bit, uint32_t value, int64_t format) {
    uint8_t *at = image + bit / 8;
    if (format == MONO10_PACKED || format == MONO12_PACKED) {
        int low_bits = depth(format) - 8, low = value & ((1 << low_bits) - 1);
        if (bit % 8) at[0] |= low << 4, at[1] = value >> low_bits;
        else at[0] = value >> low_bits, at[1] |= low;
    } else if (R(BigEndian)) {
        at[0] = value >> 8, at[1] = value;
    } else {
        for (value <<= bit % 8; value; value >>= 8) *at++ |= value;
    }
}

static void render(uint8_t *payload, double signal, int phase) {
    int64_t format = sent_format(), top = (1 << (depth(format) - R(Shift))) - 1;
    for (int64_t y = 0; y < R(Height); y++) {
        size_t line = R(ImageOffset) * 8 + y * line_bits(format);
        for (int64_t x = 0; x < R(Width); x++) {
            int64_t pattern = (7 * x + 13 * (y - R(MetadataRows))) % 251;
            int64_t counts = pattern + (int64_t)signal * (240 + pattern % 32) / 256 + phase;
            counts = y < R(MetadataRows) ? 0xAB : (counts < top ? counts : top) << R(Shift);
            put_pixel(payload, line + x * stored_bits(format), counts, format);
        }
        memset(payload + (line + line_bits(format)) / 8 - R(Padding), 0xEE, R(Padding));
    }
}

/* Each phase is drawn once, so that a frame costs one copy. */
static struct { uint8_t *payload; double signal; } drawn[PHASES];

static void forget_drawings(void) {
    for (int phase = 0; phase < PHASES; phase++) {
        free(drawn[phase].payload);
        drawn[phase].payload = NULL;
    }
}
static void fill(Buffer *buffer) {
    size_t size = payload_size(sent_format());
    int phase = buffer->number % PHASES;
    if (R(Fed)) {
        memcpy(buffer->base, fed_frame, size);
        R(FrameWaits) = 0;
        return;
    }
    double signal = buffer->number <= R(StaleFrames) ? stale_signal : signal_now();
    if (!drawn[phase].payload || drawn[phase].signal != signal) {
        free(drawn[phase].payload);
        render(drawn[phase].payload = calloc(size, 1), drawn[phase].signal = signal, phase);
    }
    memcpy(buffer->base, drawn[phase].payload, size < buffer->size ? size : buffer->size);
    last_signal = signal;
}

static int every(int64_t period, int64_t number) { return period && number % period == 0; }

static void expose(void) {
    risk(IN_FRAME, ++exposed);
    if (exposed == R(UnplugAt)) R(Unplugged) = 1, R(UnplugAt) = 0;
    if (R(Unplugged) || every(R(DropEvery), exposed)) return;
    if (!empty.count) { R(Overruns)++; return; }
    Buffer *buffer = pop(&empty);
    buffer->number = exposed;
    buffer->id = (R(FirstId) + exposed - 2) % 65535 + 1;
    push(&filled, buffer);
}

/* Expose the frames that fell due since the last call. Buffers are queued only in calls, so this
 * loses exactly the frames that a camera running on its own would have lost. */
static void catch_up(void) {
    if (!R(Streaming) || !stream_started || R(Silent) || R(Unplugged) || R(Triggers)) return;
    if (F(AcquisitionFrameRate) > 0) {
        while (exposed < (int64_t)((now_s() - started_s) * F(AcquisitionFrameRate))) expose();
    } else if (!filled.count && empty.count && (!R(Fed) || R(FrameWaits))) {
        expose();
    }
}

static int32_t write_register(size_t index, Register value) {
    if (R(Streaming) && (index == Exposure || index == Width)) return DENIED;
    size_t entry = WriteLog + 2 * (R(WriteCount)++ % LOG_LENGTH);
    registers[entry].whole = index;
    registers[entry + 1] = value;
    if (index == (size_t)R(Stuck) && (R(StuckFor) < 0 || R(StuckFor) == value.whole)) return OK;
    if (index == Trigger) R(Triggers) = (R(Triggers) & ~(1 << R(Selector))) | value.whole << R(Selector);
    if (R(RateRule)) {
        double time = index == Exposure ? value.real : F(Exposure);
        double rate = index == Rate ? value.real : F(Rate), most = 1e6 / (time * F(ExposureUnitUs));
        if (rate > most && index == Rate && R(RateRule) == 3) F(Exposure) = time * most / rate;
        else if (rate > most && (index == Rate || (index == Exposure && R(RateRule) == 2))) return DENIED;
        else if (rate > most) F(Rate) = most;
    }
    if (index == (size_t)R(OpensShutter)) R(Shutter) = 0;
    if (index == Exposure && F(ExposureStep) > 0)
        value.real = (int64_t)(value.real / F(ExposureStep) + 0.5) * F(ExposureStep);
    if (index == Streaming && value.whole) {
        forget_drawings();
        started_s = now_s(), exposed = 0, stale_signal = last_signal;
    }
    registers[index] = value;
    risk(IN_WRITE, index);
    return OK;
}

/* ---- Answers to questions ---- */

#define ANSWER int32_t *type, void *out, size_t *size
static int32_t answer(ANSWER, int32_t kind, const void *value, size_t length) {
    if (type) *type = kind;
    if (out && *size < length) return TOO_SMALL;
    if (out) memcpy(out, value, length);
    *size = length;
    return OK;
}
#define TEXT_IS(text) answer(type, out, size, AS_STRING, text, strlen(text) + 1)
#define VALUE_IS(kind, c_type, value) answer(type, out, size, kind, &(c_type){value}, sizeof(c_type))
#define SIZE_IS(value) VALUE_IS(AS_SIZE, size_t, value)
#define FLAG_IS(value) VALUE_IS(AS_BOOL8, uint8_t, value)
static int32_t name(const char *text, char *out, size_t *size) {
    int32_t *type = NULL;
    return TEXT_IS(text);
}

/* ---- Library and ports ---- */

static const char module_xml[] = XML_HEAD "<Category Name=\"Root\"/></RegisterDescription>";
static const char *xml_of(void *port) {
    return port == &camera_port ? camera_xml : port == &stream_module ? stream_xml : module_xml;
}
static int read_beside(const char *own, const char *ending, char *out, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s.%s", own, ending);
    FILE *file = fopen(path, "rb");
    if (!file) return 0;
    out[fread(out, 1, size - 1, file)] = 0;
    fclose(file);
    return 1;
}

API GCInitLib(void) {
    char own[4000], path[4096];
    if (initialised) return IN_USE;
    own_path(own, sizeof own);
    snprintf(path, sizeof path, "%s.registers", own);
    if (!registers && !(registers = map_file(path, REGISTER_COUNT * 8))) return IO;
    snprintf(path, sizeof path, "%s.frame", own);
    if (R(Fed) && !(fed_frame = map_file(path, payload_size(sent_format())))) return IO;
    if (!read_beside(own, "xml", camera_xml, sizeof camera_xml) ||
        !read_beside(own, "stream.xml", stream_xml, sizeof stream_xml) ||
        !read_beside(own, "model", model, sizeof model)) return IO;
    initialised = 1;
    return OK;
}
API GCCloseLib(void) { forget_drawings(); initialised = 0; if (R(Open) == own_id()) R(Open) = 0; return OK; }
API GCGetInfo(int32_t what, ANSWER) {
    if (what == 8) return VALUE_IS(AS_INT32, int32_t, 0);
    if (what == 9 || what == 10) return VALUE_IS(AS_UINT32, uint32_t, what == 9 ? 1 : 5);
    return TEXT_IS("Custom");
}
API GCGetLastError(int32_t *code, char *out, size_t *size) {
    *code = IO;
    if (registers && R(Latin1)) return name("refus\xe9", out, size);
    return name(registers && R(Unplugged) ? "the camera is gone" : "refused", out, size);
}
API GCReadPort(void *port, uint64_t address, void *out, size_t *size) {
    if (address >= XML_ADDRESS) { memcpy(out, xml_of(port) + address - XML_ADDRESS, *size); return OK; }
    if (R(Unplugged)) return IO;
    if (address + *size > REGISTER_COUNT * 8) return BAD_ADDRESS;
    R(PayloadSize) = payload_size(R(PixelFormat));
    R(Trigger) = R(Triggers) >> R(Selector) & 1;
    memcpy(out, (char *)registers + address, *size);
    return OK;
}
API GCWritePort(void *port, uint64_t address, const void *in, size_t *size) {
    Register value;
    if (R(Unplugged)) return IO;
    if (*size != 8 || address >= WriteLog * 8) return BAD_ADDRESS;
    memcpy(&value, in, 8);
    return write_register(address / 8, value);
}
API GCGetPortURL(void *port, char *out, size_t *size) {
    char url[64];
    snprintf(url, sizeof url, "local:test.xml;%x;%x", XML_ADDRESS, (unsigned)strlen(xml_of(port)));
    return name(url, out, size);
}
API GCGetNumPortURLs(void *port, uint32_t *count) { *count = 1; return OK; }
API GCGetPortURLInfo(void *port, uint32_t index, int32_t what, ANSWER) {
    if (what || !*xml_of(port)) return NOT_AVAILABLE;
    if (type) *type = AS_STRING;
    return GCGetPortURL(port, out, size);
}
API GCGetPortInfo(void *port, int32_t what, ANSWER) {
    if (what >= 5 && what <= 10) return FLAG_IS(what == 5 || what == 7 || what == 8);
    return TEXT_IS("Device");
}

/* ---- System, interface and device ---- */

API TLOpen(void **handle) { *handle = &system_module; return OK; }
API TLClose(void *handle) { return OK; }
API TLGetInfo(void *handle, int32_t what, ANSWER) { return GCGetInfo(what, type, out, size); }
API TLUpdateInterfaceList(void *handle, uint8_t *changed, uint64_t ms) { return OK; }
API TLGetNumInterfaces(void *handle, uint32_t *count) { *count = R(Interfaces); return OK; }
API TLGetInterfaceID(void *handle, uint32_t index, char *out, size_t *size) { return name(index ? "bus 2" : "bus", out, size); }
API TLGetInterfaceInfo(void *handle, const char *id, int32_t what, ANSWER) { return TEXT_IS(what == 2 ? "Custom" : id); }
API TLOpenInterface(void *handle, const char *id, void **opened) { *opened = interfaces + !!strcmp(id, "bus"); return OK; }

API DevGetInfo(void *handle, int32_t what, ANSWER) {
    static const char *texts[] = {"camera", "Test", model, "Custom", "Made-up", "", "", "", "1.0"};
    char serial[24];
    snprintf(serial, sizeof serial, "%04d", (int)R(Serial));
    if (what == 5) return VALUE_IS(AS_INT32, int32_t, 1);
    return what > 8 ? NOT_AVAILABLE : what == 7 ? TEXT_IS(serial) : TEXT_IS(texts[what]);
}
API IFClose(void *handle) { return OK; }
API IFGetInfo(void *handle, int32_t what, ANSWER) { return TLGetInterfaceInfo(handle, handle == interfaces ? "bus" : "bus 2", what, type, out, size); }
API IFUpdateDeviceList(void *handle, uint8_t *changed, uint64_t ms) { return OK; }
API IFGetNumDevices(void *handle, uint32_t *count) { *count = !R(Unplugged); return OK; }
API IFGetDeviceID(void *handle, uint32_t index, char *out, size_t *size) { return name("camera", out, size); }
API IFGetDeviceInfo(void *handle, const char *id, int32_t what, ANSWER) { return DevGetInfo(handle, what, type, out, size); }
API IFOpenDevice(void *handle, const char *id, int32_t access, void **opened) {
    risk(IN_OPEN, 0);
    if (R(Open) && !is_alive(R(Open)) && R(Lingers)-- <= 0) R(Open) = 0;
    if (R(Open) || (R(FirstInterfaceDead) && handle == interfaces)) return DENIED;
    memset(buffers, 0, sizeof buffers);
    empty.count = filled.count = stream_started = 0;
    if (!R(StreamsOn)) R(Streaming) = R(TLParamsLocked) = 0;
    R(Open) = own_id();
    *opened = &device_module;
    return OK;
}
API DevClose(void *handle) { risk(IN_CLOSE, 0); R(Open) = 0; return OK; }
API DevGetPort(void *handle, void **port) { *port = &camera_port; return OK; }
API DevGetNumDataStreams(void *handle, uint32_t *count) { *count = 1; return OK; }
API DevGetDataStreamID(void *handle, uint32_t index, char *out, size_t *size) { return name("stream", out, size); }
API DevOpenDataStream(void *handle, const char *id, void **opened) { *opened = &stream_module; return OK; }

/* ---- The stream ---- */

API DSClose(void *handle) { return OK; }
API DSGetInfo(void *handle, int32_t what, ANSWER) {
    switch (what) {
    case 0: return TEXT_IS("stream");
    case 8: return FLAG_IS(stream_started);
    case 9: return FLAG_IS(0);
    case 10: return TEXT_IS("Custom");
    case 12: case 13: return SIZE_IS(1);
    default: return NOT_AVAILABLE;
    }
}
API DSAnnounceBuffer(void *handle, void *base, size_t size, void *user, void **announced) {
    for (Buffer *buffer = buffers; buffer < buffers + MOST_BUFFERS; buffer++)
        if (!buffer->base) { *buffer = (Buffer){base, size, user}; *announced = buffer; return OK; }
    return EXHAUSTED;
}
API DSRevokeBuffer(void *handle, Buffer *buffer, void **base, void **user) {
    if (stream_started) return BUSY;
    if (base) *base = buffer->base;
    if (user) *user = buffer->user;
    buffer->base = NULL;
    return OK;
}
API DSQueueBuffer(void *handle, Buffer *buffer) { catch_up(); push(&empty, buffer); return OK; }
API DSFlushQueue(void *handle, int32_t how) {
    if (R(Unplugged) && R(StreamDies)) return IO;
    empty.count = filled.count = 0;
    return OK;
}
API DSStartAcquisition(void *handle, int32_t flags, uint64_t count) { stream_started = 1; return OK; }
API DSStopAcquisition(void *handle, int32_t flags) { stream_started = 0; return R(Unplugged) ? IO : OK; }
API DSGetBufferInfo(void *handle, Buffer *buffer, int32_t what, ANSWER) {
    if (R(Terse) && what > 9 && what != 19) return NOT_IMPLEMENTED;
    switch (what) {
    case 0: return VALUE_IS(AS_POINTER, void *, buffer->base);
    case 1: return SIZE_IS(buffer->size);
    case 2: return VALUE_IS(AS_POINTER, void *, buffer->user);
    case 3: return VALUE_IS(AS_UINT64, uint64_t, 0);
    case 7: return FLAG_IS(every(R(IncompleteEvery), buffer->number));
    case 8: return TEXT_IS("Custom");
    case 9: return SIZE_IS(payload_size(sent_format()) / (every(R(ShortEvery), buffer->number) ? 2 : 1));
    case 10: return SIZE_IS(R(Width));
    case 11: return SIZE_IS(R(Height) + (buffer->number > 1 ? R(PhantomRows) : 0));
    case 14: return SIZE_IS(R(Padding));
    case 16: return VALUE_IS(AS_UINT64, uint64_t, buffer->id);
    case 18: return SIZE_IS(R(ImageOffset));
    case 19: return SIZE_IS(R(PayloadType));
    case 20: return VALUE_IS(AS_UINT64, uint64_t, sent_format());
    case 26: return VALUE_IS(AS_INT32, int32_t, R(BigEndian) ? 2 : 1);
    case 30: return FLAG_IS(0);
    default: return NOT_AVAILABLE;
    }
}

API GCRegisterEvent(void *module, int32_t kind, void **handle) {
    if (module != &stream_module || kind != 1) return NOT_IMPLEMENTED;
    *handle = &event;
    return OK;
}
API GCUnregisterEvent(void *module, int32_t kind) { return OK; }
API EventFlush(void *handle) { filled.count = 0; return OK; }
API EventKill(void *handle) { return OK; }
API EventGetInfo(void *handle, int32_t what, ANSWER) {
    if (what == 0) return VALUE_IS(AS_INT32, int32_t, 1);
    return SIZE_IS(what == 1 ? filled.count : 2 * sizeof(void *));
}
API EventGetData(void *handle, void *out, size_t *size, uint64_t timeout_ms) {
    double deadline_s = now_s() + timeout_ms * 1e-3;
    for (catch_up(); !filled.count; catch_up()) {
        if (R(Unplugged) && R(StreamDies)) return IO;
        if (now_s() > deadline_s) return TIMEOUT;
        nap();
    }
    Buffer *buffer = pop(&filled);
    fill(buffer);
    return answer(NULL, out, size, 0, (void *[]){buffer, buffer->user}, 2 * sizeof(void *));
}

/* A consumer wants these to exist, and never needs an answer from them. */
#define ABSENT(function) API function(void) { return NOT_IMPLEMENTED; }
ABSENT(EventGetDataInfo) ABSENT(GCReadPortStacked) ABSENT(GCWritePortStacked)
ABSENT(DSAllocAndAnnounceBuffer) ABSENT(DSGetBufferID) ABSENT(DSGetBufferChunkData)
ABSENT(IFGetParentTL) ABSENT(DevGetParentIF) ABSENT(DSGetParentDev)
ABSENT(DSGetNumBufferParts) ABSENT(DSGetBufferPartInfo) ABSENT(DSAnnounceCompositeBuffer)
ABSENT(DSGetNumFlows) ABSENT(DSGetFlowInfo) ABSENT(DSGetNumBufferSegments)
ABSENT(DSGetBufferSegmentInfo)
