#include "blockdev/pmem.h"

#include "blockdev/fd.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>

bool ow_pmem_is_dax_device(const struct stat *status)
{
    char link[64];
    char subsystem[PATH_MAX];
    (void)snprintf(link, sizeof link, "/sys/dev/char/%u:%u/subsystem", major(status->st_rdev),
                   minor(status->st_rdev));
    return S_ISCHR(status->st_mode) && realpath(link, subsystem) &&
           strcmp(strrchr(subsystem, '/'), "/dax") == 0;
}

#if OW_HAVE_PMEM

#include <dlfcn.h>
#include <inttypes.h>
#include <libpmem2.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    CACHE_LINE = 64
};

#define LIBRARY_FUNCTIONS(each)                                                                    \
    each(config_new) each(config_delete) each(config_set_length) each(config_set_protection)       \
        each(config_set_required_store_granularity) each(source_from_fd) each(source_delete)       \
            each(map_new) each(map_delete) each(map_get_address) each(map_get_size)                \
                each(map_get_store_granularity) each(get_memcpy_fn) each(errormsg)

#define DECLARE(name) __typeof__(pmem2_##name) *(name);
#define RESOLVE(name) found = found && (*(void **)&library.name = dlsym(handle, "pmem2_" #name));

static struct {
    bool loaded;
    LIBRARY_FUNCTIONS(DECLARE)
} library;

struct pmem {
    bool is_real;          /* stores reach the medium with no help from the kernel */
    pthread_mutex_t mutex; /* guards the rest, which changes with the file's size */
    struct pmem2_map *map;
    char *base;
    size_t mapped_bytes;
    pmem2_memcpy_fn copy;
    unsigned copy_flags;
};

static void load_once(void)
{
    void *handle = dlopen("libpmem2.so.1", RTLD_NOW | RTLD_LOCAL);
    bool found = handle != NULL;
    LIBRARY_FUNCTIONS(RESOLVE)
    library.loaded = found;
}

static bool load_library(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    return pthread_once(&once, load_once) == 0 && library.loaded;
}

static struct pmem *pmem_of(struct ow_dev *dev)
{
    return ow_plain_of(dev)->state;
}

static size_t page_bytes(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

static bool maps_synchronously(int fd)
{
    void *page = mmap(NULL, page_bytes(), PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, fd, 0);
    return page != MAP_FAILED && munmap(page, page_bytes()) == 0;
}

static void unmap(struct pmem *self)
{
    if (self->map)
        (void)library.map_delete(&self->map);
    self->map = NULL;
    self->mapped_bytes = 0;
}

/* A length of 0 maps everything. */
static int map_descriptor(struct pmem *self, int fd, size_t length, bool read_only)
{
    struct pmem2_config *config = NULL;
    struct pmem2_source *source = NULL;
    unsigned protection = PMEM2_PROT_READ | (read_only ? 0 : PMEM2_PROT_WRITE);
    enum pmem2_granularity needed =
        self->is_real ? PMEM2_GRANULARITY_CACHE_LINE : PMEM2_GRANULARITY_PAGE;
    bool failed = library.config_new(&config) || library.source_from_fd(&source, fd) ||
                  library.config_set_length(config, length) ||
                  library.config_set_protection(config, protection) ||
                  library.config_set_required_store_granularity(config, needed) ||
                  library.map_new(&self->map, config, source);
    int rc = failed ? ow_fail(OW_IO, "cannot map: %s", library.errormsg()) : OW_OK;
    (void)library.source_delete(&source);
    (void)library.config_delete(&config);
    OW_TRY(rc);

    self->base = library.map_get_address(self->map);
    self->mapped_bytes = library.map_get_size(self->map);
    self->copy = library.get_memcpy_fn(self->map);
    /* To persist a page libpmem2 calls msync, and aborts the process if that fails. */
    bool by_page = library.map_get_store_granularity(self->map) == PMEM2_GRANULARITY_PAGE;
    self->copy_flags = by_page ? PMEM2_F_MEM_NOFLUSH : 0;
    return OW_OK;
}

static int map(struct ow_plain *plain, size_t length)
{
    /* A mapping keeps its open file description alive, also in a forked child. On ours, that
     * would keep our locks. */
    bool read_only = plain->dev.info.read_only;
    int fd = ow_fd_reopen(plain->fd, plain->path, read_only ? O_RDONLY : O_RDWR);
    if (fd < 0)
        return ow_fail_errno(errno, "cannot open for mapping");
    int rc = map_descriptor(plain->state, fd, length, read_only);
    ow_fd_close(&fd);
    return rc;
}

/* Makes the mapping cover the file's whole pages, whoever has changed its size. A file whose
 * holes cannot be filled stays unmapped. */
static int follow_size(struct ow_dev *dev)
{
    struct ow_plain *plain = ow_plain_of(dev);
    uint64_t size;
    OW_TRY(ow_plain_ops.size(dev, &size));
    size_t length = (size_t)(size < SIZE_MAX / 4 ? size : SIZE_MAX / 4) & ~(page_bytes() - 1);
    if (length == pmem_of(dev)->mapped_bytes)
        return OW_OK;
    unmap(pmem_of(dev));
    if (length == 0 || fallocate(plain->fd, FALLOC_FL_KEEP_SIZE, 0, (off_t)length) < 0)
        return OW_OK;
    return map(plain, length);
}

static bool is_mapped(const struct pmem *self, uint64_t offset, size_t length)
{
    return offset < self->mapped_bytes && length <= self->mapped_bytes - offset;
}

/* The mutex is held. Real persistent memory is made durable by every write: a later flush, which
 * may come from another process, could not find the cache lines. */
static int store(struct ow_dev *dev, const struct ow_dev_span *span, bool durable)
{
    struct pmem *self = pmem_of(dev);
    if (dev->info.is_file)
        OW_TRY(follow_size(dev));
    bool usable = is_mapped(self, span->offset, span->length);
    size_t lead = (size_t)(span->offset % page_bytes());
    char *target = usable ? self->base + span->offset : NULL;
    /* The page cache may have to read or allocate. This fails where a store would fault. */
    if (usable && !self->is_real)
        usable = madvise(target - lead, lead + span->length, MADV_POPULATE_WRITE) == 0;
    if (!usable && !dev->info.is_file)
        return ow_fail(OW_FULL, "a write at byte %" PRIu64 " would leave the device", span->offset);
    if (!usable)
        return durable ? ow_plain_ops.write_fua(dev, span) : ow_plain_ops.write(dev, span, 1);

    self->copy(target, span->data, span->length, self->copy_flags);
    if (durable && !self->is_real && msync(target - lead, lead + span->length, MS_SYNC) < 0)
        return ow_fail_flush(errno, "cannot persist at byte %" PRIu64, span->offset);
    return OW_OK;
}

static int store_all(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count,
                     bool durable)
{
    OW_TRY(ow_plain_writable(dev));
    int rc = OW_OK;
    (void)pthread_mutex_lock(&pmem_of(dev)->mutex);
    for (size_t i = 0; i < count && rc == OW_OK; i++)
        rc = store(dev, &spans[i], durable);
    (void)pthread_mutex_unlock(&pmem_of(dev)->mutex);
    return rc;
}

static int pmem_write(struct ow_dev *dev, const struct ow_dev_span *spans, size_t count)
{
    return store_all(dev, spans, count, false);
}

static int pmem_write_fua(struct ow_dev *dev, const struct ow_dev_span *span)
{
    return store_all(dev, span, 1, true);
}

static int pmem_write_flush(struct ow_dev *dev, const struct ow_dev_span *span)
{
    OW_TRY(pmem_write(dev, span, 1));
    return dev->ops->flush(dev);
}

/* Cutting a file and extending it again leaves holes at the same size. */
static int pmem_truncate(struct ow_dev *dev, uint64_t size_bytes)
{
    (void)pthread_mutex_lock(&pmem_of(dev)->mutex);
    unmap(pmem_of(dev));
    int rc = ow_plain_ops.truncate(dev, size_bytes);
    (void)pthread_mutex_unlock(&pmem_of(dev)->mutex);
    return rc;
}

/* The mapping was for reading. A file's is made again by the next write. */
static int pmem_upgrade(struct ow_dev *dev)
{
    struct pmem *self = pmem_of(dev);
    if (!ow_plain_is_read_only(dev))
        return OW_OK;
    (void)pthread_mutex_lock(&self->mutex);
    int rc = ow_plain_ops.upgrade(dev);
    if (rc == OW_OK)
        unmap(self);
    if (rc == OW_OK && ow_plain_of(dev)->is_dax)
        rc = map(ow_plain_of(dev), 0);
    (void)pthread_mutex_unlock(&self->mutex);
    return rc;
}

/* A thread that did not come along may have been moving a file's mapping. */
static void pmem_abandon(struct ow_dev *dev)
{
    struct pmem *self = pmem_of(dev);
    if (dev->info.is_file && pthread_mutex_trylock(&self->mutex) != 0)
        *self = (struct pmem){.is_real = self->is_real};
    self->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    ow_plain_ops.abandon(dev);
}

static void pmem_close(struct ow_dev *dev)
{
    unmap(pmem_of(dev));
    ow_plain_ops.close(dev);
}

/* A DAX device has no read, write or sync calls, and one mapping that only upgrade replaces. */
static int dax_read(struct ow_dev *dev, void *data, size_t length, uint64_t offset)
{
    struct pmem *self = pmem_of(dev);
    (void)pthread_mutex_lock(&self->mutex);
    bool inside = is_mapped(self, offset, length);
    if (inside)
        memcpy(data, self->base + offset, length);
    (void)pthread_mutex_unlock(&self->mutex);
    if (!inside)
        return ow_fail(OW_CORRUPT, "cut off: a read at byte %" PRIu64 " leaves the device", offset);
    return OW_OK;
}

static int dax_size(struct ow_dev *dev, uint64_t *size_bytes)
{
    (void)pthread_mutex_lock(&pmem_of(dev)->mutex);
    *size_bytes = pmem_of(dev)->mapped_bytes;
    (void)pthread_mutex_unlock(&pmem_of(dev)->mutex);
    return OW_OK;
}

static int dax_flush(struct ow_dev *dev)
{
    (void)dev;
    return OW_OK;
}

static int dax_flush_range(struct ow_dev *dev, uint64_t offset, uint64_t length)
{
    (void)offset, (void)length;
    return dax_flush(dev);
}

static int dax_writeback(struct ow_dev *dev, uint64_t offset, uint64_t length, bool wait)
{
    (void)offset, (void)length, (void)wait;
    return dax_flush(dev);
}

static int attach_dax(struct ow_plain *self)
{
    self->table.read = dax_read;
    self->table.size = dax_size;
    self->table.flush = self->table.flush_begin = dax_flush;
    self->table.flush_range = dax_flush_range;
    self->table.writeback = dax_writeback;
    return map(self, 0);
}

int ow_pmem_attach(struct ow_plain *self)
{
    struct ow_dev_info *info = &self->dev.info;
    if (!info->is_file && !self->is_dax)
        return ow_fail(OW_REFUSED, "a block device cannot be mapped as persistent memory; "
                                   "use a DAX device or a file on a DAX file system");
    if (!load_library())
        return ow_fail(OW_REFUSED, "persistent memory needs libpmem2.so.1, which cannot be loaded");
    struct pmem *state = calloc(1, sizeof *state);
    if (!state)
        return ow_fail_memory();
    (void)pthread_mutex_init(&state->mutex, NULL);
    state->is_real = self->is_dax || maps_synchronously(self->fd);
    self->state = state;
    info->backend = "pmem";
    info->native_fua = state->is_real;
    info->logical_sector = CACHE_LINE;
    /* The page cache writes whole pages, however little of one has changed. */
    info->physical_sector = state->is_real ? CACHE_LINE : (uint32_t)page_bytes();
    self->table.write = pmem_write;
    self->table.write_fua = pmem_write_fua;
    self->table.write_flush = pmem_write_flush;
    self->table.upgrade = pmem_upgrade;
    self->table.abandon = pmem_abandon;
    self->table.close = pmem_close;
    if (self->is_dax)
        return attach_dax(self);
    self->table.truncate = pmem_truncate;
    return OW_OK;
}

/* A file that does not exist yet is judged by a nameless one in its folder. */
bool ow_dev_is_pmem(const char *path)
{
    struct stat status;
    char folder[PATH_MAX];
    int fd = -1;
    if (stat(path, &status) != 0) {
        (void)snprintf(folder, sizeof folder, "%s", path);
        fd = ow_fd_open(dirname(folder), O_TMPFILE | O_RDWR);
    } else if (S_ISREG(status.st_mode)) {
        fd = ow_fd_open(path, O_RDONLY | O_NONBLOCK);
    } else {
        return ow_pmem_is_dax_device(&status) && load_library();
    }
    bool is_real = fd >= 0 && maps_synchronously(fd);
    ow_fd_close(&fd);
    return is_real && load_library();
}

#else

int ow_pmem_attach(struct ow_plain *self)
{
    (void)self;
    return ow_fail(OW_REFUSED, "persistent memory needs libpmem2, and this build was made without");
}

bool ow_dev_is_pmem(const char *path)
{
    (void)path;
    return false;
}

#endif
