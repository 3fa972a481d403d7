#include "tool/bench/usage.h"

#include "tool/bench/support.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>

double usage_cpu_seconds(void)
{
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return (double)used.tv_sec + (double)used.tv_nsec / 1e9;
}

static double field_of(const char *path, const char *field)
{
    char text[8192];
    const char *at = read_text(path, text, sizeof(text)) ? strstr(text, field) : NULL;
    return at ? strtod(at + strlen(field), NULL) : NAN;
}

static double status_bytes(const char *field)
{
    return field_of("/proc/self/status", field) * 1024;
}

double usage_read_bytes(void)
{
    return field_of("/proc/self/io", "rchar:");
}

double usage_peak_bytes(void)
{
    return status_bytes("\nVmHWM:");
}

static double segment_bytes(void)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    if (!maps)
        return 0;
    char line[512];
    double bytes = 0;
    while (fgets(line, sizeof(line), maps)) {
        line[strcspn(line, "\n")] = '\0';
        const char *path = strstr(line, "/dev/shm/onewrite-");
        struct stat status;
        if (path && !strstr(path, "onewrite-bench-") && stat(path, &status) == 0)
            bytes = (double)status.st_blocks * 512;
    }
    fclose(maps);
    return bytes;
}

double usage_untouched_shared_bytes(void)
{
    return fmax(0, segment_bytes() - status_bytes("\nRssShmem:"));
}
