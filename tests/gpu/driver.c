/* A stand-in for NVIDIA's driver library, in this processor's memory. A "function" is the stand-in GPU's
   kernel. Environment variables say what kind of machine it has. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { SUCCESS, OUT_OF_MEMORY = 2, NO_DEVICE = 100, NO_CONTEXT = 201, BAD_HANDLE = 400, NOT_FOUND = 500 };
enum { MULTIPROCESSORS = 16, MAJOR = 75, MINOR = 76, HAS_POOLS = 115 };

static __thread void *context;
static long setting(const char *name, long usual) { return getenv(name) ? atol(getenv(name)) : usual; }
#define IN_CONTEXT if (!context) return NO_CONTEXT
#define ON_STREAM IN_CONTEXT; if (stream != (void *)7) return BAD_HANDLE

int cuInit(unsigned flags) { return setting("GPUS", 2) ? SUCCESS : NO_DEVICE; }
int cuDriverGetVersion(int *version) { *version = setting("DRIVER", 13000); return SUCCESS; }
int cuDeviceGetCount(int *count) { *count = setting("GPUS", 2); return SUCCESS; }
int cuDeviceGet(int *device, int ordinal) { *device = ordinal; return SUCCESS; }
int cuDeviceGetUuid(char *uuid, int device) { memset(uuid, device, 16); return SUCCESS; }
int cuDeviceGetName(char *name, int length, int device) { strcpy(name, "Card A"); name[5] += device; return SUCCESS; }
int cuDeviceGetAttribute(int *value, int which, int device) {
    *value = which == MAJOR ? setting("MAJOR", 9) : which == MULTIPROCESSORS || which == HAS_POOLS;
    return SUCCESS;
}
int cuDevicePrimaryCtxRetain(void **found, int device) { *found = (void *)5; return SUCCESS; }
int cuCtxSetCurrent(void *given) { context = given; return SUCCESS; }
int cuStreamCreate(void **stream, unsigned flags) { IN_CONTEXT; *stream = (void *)7; return SUCCESS; }
int cuStreamQuery(void *stream) { ON_STREAM; return SUCCESS; }
int cuStreamSynchronize(void *stream) { ON_STREAM; return SUCCESS; }
int cuDeviceGetDefaultMemPool(void **pool, int device) { *pool = (void *)9; return SUCCESS; }
int cuMemPoolSetAttribute(void *pool, int which, uint64_t *value) { return *value != UINT64_MAX; }
int cuMemGetInfo(size_t *left, size_t *all) { IN_CONTEXT; *left = setting("FREE", 1L << 33); *all = 1L << 34; return SUCCESS; }
int cuMemAllocAsync(void **found, size_t size, void *stream) {
    ON_STREAM;
    return size > setting("LARGEST", 1L << 33) ? OUT_OF_MEMORY : !(*found = malloc(size));
}
int cuMemFreeAsync(void *memory, void *stream) { ON_STREAM; free(memory); return SUCCESS; }
#define COPY(name) int name(void *to, void *from, size_t size, void *stream) { ON_STREAM; memcpy(to, from, size); return SUCCESS; }
COPY(cuMemcpyHtoDAsync) COPY(cuMemcpyDtoHAsync) COPY(cuMemcpyDtoDAsync)
int cuModuleLoadData(void **module, const char *text) { IN_CONTEXT; *module = strdup(text); return SUCCESS; }
int cuModuleGetFunction(void **function, char *module, const char *name) {
    char *entry = strstr(module, ".visible .entry ");
    return entry && !strncmp(entry + 16, name, strlen(name)) && strstr(module, ".target sm_90") ? SUCCESS : NOT_FOUND;
}
int cuLaunchKernel(void (*kernel)(void *, int64_t), unsigned blocks, unsigned y, unsigned z, unsigned threads,
                   unsigned height, unsigned depth, unsigned shared, void *stream, void **parameters, void **extra) {
    ON_STREAM;
    kernel(parameters[0], blocks * threads / 32);
    return y * z * height * depth != 1 || shared || extra;
}
int cuGetProcAddress_v2(const char *name, void **found, int version, uint64_t flags, int *status) {
    Dl_info library;
    dladdr(cuInit, &library);
    *found = dlsym(dlopen(library.dli_fname, RTLD_NOW), name);
    return SUCCESS;
}
