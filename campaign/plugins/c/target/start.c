/* What a bare program needs around the user's code: start-up, a heap, and the C library's hooks into a system.
 * Each call from the emulator passes one pointer, so it is the same with and without a floating-point unit. */
#include <stddef.h>
#include <stdint.h>

typedef int Estimate(const double *, long, double, double, double *);
typedef int Set(const char *, double);
int campaign_loop(Estimate *, const double *, long, long, double, double, const int64_t *, long, double *, long,
                  double *);
int campaign_set(Set *, const char *, double);

struct loop {
    double first_rate, second_rate;
    Estimate *estimate;
    const double *x;
    long n, phases;
    const int64_t *starts;
    long count;
    double *out;
    long row_length;
    double *spare;
};

struct key {
    double value;
    Set *set;
    char name[];
};

struct system {
    char *heap_start, *heap_top, *heap_limit;
    char printed[256]; /* the last bytes that the code has printed, as a ring */
    uint32_t printed_count;
} campaign_system;

extern void (*__init_array_start[])(void), (*__init_array_end[])(void);

void campaign_start(void)
{
    for (void (**constructor)(void) = __init_array_start; constructor < __init_array_end; constructor++)
        (*constructor)();
}

int campaign_run_loop(const struct loop *a)
{
    return campaign_loop(a->estimate, a->x, a->n, a->phases, a->first_rate, a->second_rate, a->starts, a->count,
                         a->out, a->row_length, a->spare);
}

int campaign_run_set(const struct key *key) { return campaign_set(key->set, key->name, key->value); }

/* Each call returns here, where the emulator stops. */
void campaign_stop(void) { for (;;) {} }

/* abort(), exit() and a failed assert() all end here. */
__attribute__((noinline)) void campaign_ended(void) { for (;;) __asm__ volatile("bkpt"); }

#define WEAK __attribute__((weak))

WEAK void *__dso_handle;
WEAK void _fini(void) {}
WEAK void _exit(int status) { campaign_ended(); }
WEAK int _kill(int process, int signal) { campaign_ended(); return 0; }
WEAK int _getpid(void) { return 1; }
WEAK int _close(int file) { return -1; }
WEAK int _fstat(int file, void *status) { return -1; }
WEAK int _isatty(int file) { return 1; }
WEAK int _lseek(int file, int offset, int whence) { return -1; }
WEAK int _read(int file, char *bytes, int count) { return 0; }

WEAK int _write(int file, const char *bytes, int count)
{
    for (int i = 0; i < count; i++)
        campaign_system.printed[campaign_system.printed_count++ % sizeof campaign_system.printed] = bytes[i];
    return count;
}

WEAK void *_sbrk(ptrdiff_t bytes)
{
    char *top = campaign_system.heap_top;
    if (bytes > campaign_system.heap_limit - top)
        return (void *)-1;
    if (bytes > 0) /* it never shrinks, so that its top tells the most that was used */
        campaign_system.heap_top += bytes;
    return bytes < 0 ? (void *)-1 : top;
}
