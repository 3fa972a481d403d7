#include "tool/backup/folder.h"

#include "blockdev/fd.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int folder_open(const char *path, int *fd)
{
    *fd = ow_fd_open(path, O_RDONLY | O_DIRECTORY);
    return *fd >= 0 ? OW_OK : ow_fail_errno(errno, "cannot open the folder %s", path);
}

struct listing {
    struct folder *folder;
    struct ow_buffer files;
    uint64_t first_shelf; /* those before it are passed over */
    uint64_t last_shelf;  /* that was seen */
};

typedef int name_fn(struct listing *listing, const char *parent, const char *name);

static int each_name(struct listing *listing, const char *parent, name_fn *visit)
{
    const struct folder *folder = listing->folder;
    int fd = openat(folder->fd, parent, O_RDONLY | O_DIRECTORY);
    DIR *names = fd >= 0 ? fdopendir(fd) : NULL;
    if (!names) {
        ow_fd_close(&fd);
        return errno == ENOENT || errno == ENOTDIR
                   ? OW_OK
                   : ow_fail_errno(errno, "cannot list %s/%s", folder->path, parent);
    }
    int rc = OW_OK;
    while (rc == OW_OK) {
        errno = 0;
        const struct dirent *entry = readdir(names);
        if (!entry)
            break;
        rc = visit(listing, parent, entry->d_name);
    }
    if (rc == OW_OK && errno != 0)
        rc = ow_fail_errno(errno, "cannot list %s/%s", folder->path, parent);
    closedir(names);
    return rc;
}

static int add_file(struct listing *listing, const char *shelf, const char *name)
{
    struct folder *folder = listing->folder;
    struct ow_buffer *files = &listing->files;
    char path[POINT_PATH_BYTES];
    struct file file = {0};
    if ((size_t)snprintf(path, sizeof path, "%s/%s", shelf, name) >= sizeof path ||
        !point_from_path(path, &file.point))
        return OW_OK;
    OW_TRY(ow_buffer_reserve(files, sizeof file));
    files->length += sizeof file;
    folder->files = (void *)files->data;
    folder->files[folder->count++] = file;
    return OW_OK;
}

static int add_shelf(struct listing *listing, const char *parent, const char *name)
{
    (void)parent;
    if (strspn(name, "0123456789") != SHELF_NAME_BYTES || name[SHELF_NAME_BYTES])
        return OW_OK;
    uint64_t shelf = strtoull(name, NULL, 10);
    listing->last_shelf = OW_MAX(listing->last_shelf, shelf);
    return shelf >= listing->first_shelf ? each_name(listing, name, add_file) : OW_OK;
}

static int compare_to(const struct file *file, uint64_t number, int64_t time_ms)
{
    const struct point *point = &file->point;
    if (point->number != number)
        return point->number < number ? -1 : 1;
    return (point->time_ms > time_ms) - (point->time_ms < time_ms);
}

static bool is_same_point(const struct file *a, const struct file *b)
{
    return compare_to(a, b->point.number, b->point.time_ms) == 0;
}

static int in_order(const void *left, const void *right)
{
    const struct point *a = &((const struct file *)left)->point;
    const struct point *b = &((const struct file *)right)->point;
    int order = compare_to(left, b->number, b->time_ms);
    return order ? order : (a->previous < b->previous) - (a->previous > b->previous);
}

static int list_from(uint64_t first_shelf, struct folder *folder, uint64_t *last_shelf)
{
    struct listing listing = {.folder = folder, .first_shelf = first_shelf};
    OW_TRY(each_name(&listing, ".", add_shelf));
    if (folder->count > 0)
        qsort(folder->files, folder->count, sizeof *folder->files, in_order);
    *last_shelf = listing.last_shelf;
    return OW_OK;
}

int folder_list(const char *path, int fd, struct folder *folder)
{
    uint64_t last_shelf;
    *folder = (struct folder){.path = path, .fd = fd};
    return list_from(0, folder, &last_shelf);
}

int folder_list_latest(const char *path, int fd, struct folder *folder)
{
    *folder = (struct folder){0};
    for (uint64_t first_shelf = UINT64_MAX, last_shelf, depth = 1;; depth *= 2) {
        folder->path = path;
        folder->fd = fd;
        OW_TRY(list_from(first_shelf, folder, &last_shelf));
        if (first_shelf == 0 ||
            (folder->count > 0 && folder_way_to(folder, &folder->files[folder->count - 1])))
            return OW_OK;
        folder_free(folder);
        first_shelf = last_shelf - OW_MIN(depth, last_shelf);
    }
}

void folder_free(struct folder *folder)
{
    for (size_t i = 0; i < folder->count; i++)
        free(folder->files[i].reason);
    free(folder->files);
    memset(folder, 0, sizeof *folder);
}

static int open_file(const struct folder *folder, const struct file *file, int *fd)
{
    char path[POINT_PATH_BYTES];
    point_path(&file->point, path);
    *fd = openat(folder->fd, path, O_RDONLY | O_NONBLOCK | O_NOCTTY); /* it might be a pipe */
    return *fd >= 0 ? OW_OK : ow_fail_errno(errno, "cannot open it");
}

static void record_fault(const struct folder *folder, struct file *file, int rc)
{
    char path[POINT_PATH_BYTES];
    point_path(&file->point, path);
    ow_error_prefix("%s/%s", folder->path, path);
    free(file->reason);
    file->reason = strdup(ow_error_text());
    file->fault = rc;
}

int folder_blame(struct folder *folder, struct file *file, int rc)
{
    if (rc == OW_OK || rc == OW_NOMEM || ow_error_errno() == EMFILE || ow_error_errno() == ENFILE)
        return rc;
    record_fault(folder, file, rc);
    for (struct file *later = file; later < folder->files + folder->count; later++)
        later->reach = REACH_UNKNOWN;
    return rc;
}

static int read_trailer(const struct folder *folder, struct file *file)
{
    int fd;
    struct point point;
    OW_TRY(open_file(folder, file, &fd));
    int rc = reader_read_trailer(fd, &point, &file->bytes);
    close(fd);
    OW_TRY(rc);
    if (compare_to(file, point.number, point.time_ms) != 0 ||
        point.previous != file->point.previous)
        return ow_fail(OW_CORRUPT, "it holds another point than its name says");
    file->point = point;
    file->is_read = true;
    return OW_OK;
}

bool folder_is_sound(struct folder *folder, struct file *file)
{
    int rc = file->is_read || file->fault ? OW_OK : read_trailer(folder, file);
    if (rc != OW_OK)
        record_fault(folder, file, rc);
    return !file->fault;
}

int folder_read_all(struct folder *folder)
{
    const struct file *first = NULL;
    for (struct file *file = folder->files; file && file < folder->files + folder->count; file++) {
        if (!folder_is_sound(folder, file))
            continue;
        first = first ? first : file;
        if (!origin_is_same(&first->point.origin, &file->point.origin))
            return ow_fail(OW_FOREIGN,
                           "%s mixes two backups: points %" PRIu64 " and %" PRIu64
                           " are of different databases",
                           folder->path, first->point.number, file->point.number);
    }
    return folder->count > 0 ? OW_OK : ow_fail(OW_MISSING, "%s holds no backup", folder->path);
}

int folder_start(const struct folder *folder, const struct file *file, struct reader *reader,
                 int *fd)
{
    OW_TRY(open_file(folder, file, fd));
    return reader_start(reader, *fd, &file->point, file->bytes);
}

int folder_check_bytes(struct folder *folder, struct file *file)
{
    struct reader reader = {0};
    int fd;
    int rc = folder_start(folder, file, &reader, &fd);
    for (struct frame frame; rc == OW_OK && reader_next(&reader, &frame);)
        rc = reader_read(&reader, &frame, false);
    ow_fd_close(&fd);
    reader_free(&reader);
    return folder_blame(folder, file, rc);
}

struct file *folder_find(const struct folder *folder, uint64_t number, int64_t time_ms)
{
    size_t low = 0;
    for (size_t high = folder->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (compare_to(&folder->files[middle], number, time_ms) <= 0)
            low = middle + 1;
        else
            high = middle;
    }
    bool found = low > 0 && compare_to(&folder->files[low - 1], number, time_ms) == 0;
    return found ? &folder->files[low - 1] : NULL;
}

static struct file *narrower(const struct folder *folder, struct file *file)
{
    return file > folder->files && is_same_point(file, file - 1) ? file - 1 : NULL;
}

/* Decides the file's reach, or returns the parent whose reach must be known first. */
static struct file *judge(struct folder *folder, struct file *file)
{
    file->parent = NULL;
    if (!folder_is_sound(folder, file) || file->point.is_full) {
        file->reach = file->fault ? REACH_NO : REACH_YES;
        return NULL;
    }
    struct file *widest = folder_find(folder, file->point.previous, file->point.previous_time_ms);
    struct file *parent = widest;
    while (parent && parent->reach == REACH_NO)
        parent = narrower(folder, parent);
    if (parent && parent->reach == REACH_UNKNOWN)
        return parent;
    file->parent = parent ? parent : widest;
    file->reach = parent ? REACH_YES : REACH_NO;
    if (parent && (parent->point.page_bytes != file->point.page_bytes ||
                   !origin_is_same(&parent->point.origin, &file->point.origin))) {
        record_fault(folder, file, ow_fail(OW_CORRUPT, "it does not fit the point before it"));
        file->reach = REACH_NO;
    }
    return NULL;
}

bool folder_reaches(struct folder *folder, struct file *file)
{
    for (struct file *at = file; file->reach == REACH_UNKNOWN;) {
        struct file *parent = judge(folder, at);
        if (parent)
            parent->child = at;
        at = parent ? parent : at->child;
    }
    return file->reach == REACH_YES;
}

struct file *folder_way_to(struct folder *folder, const struct file *file)
{
    struct file *way = folder_find(folder, file->point.number, file->point.time_ms);
    while (way && !folder_reaches(folder, way))
        way = narrower(folder, way);
    return way;
}

int folder_chain(struct file *file, struct files *chain)
{
    size_t count = 1;
    for (const struct file *at = file; at->parent; at = at->parent)
        count++;
    *chain = (struct files){calloc(count, sizeof(struct file *)), count};
    if (!chain->at)
        return ow_fail_memory();
    for (; file; file = file->parent)
        chain->at[--count] = file;
    return OW_OK;
}

int folder_explain(const struct folder *folder, const struct file *file)
{
    while (!file->fault && file->parent)
        file = file->parent;
    if (file->fault)
        return ow_fail(file->fault, "%s", file->reason ? file->reason : "out of memory");
    return ow_fail(OW_MISSING, "%s lacks the file of point %" PRIu64, folder->path,
                   file->point.previous);
}

int folder_points(struct folder *folder, struct files *points)
{
    *points = (struct files){calloc(folder->count + 1, sizeof(struct file *)), 0};
    if (!points->at)
        return ow_fail_memory();
    size_t first = folder->count;
    uint64_t covered_above = UINT64_MAX;
    for (size_t i = folder->count; i-- > 0;) {
        struct file *widest = &folder->files[i];
        if (i + 1 < folder->count && is_same_point(widest, widest + 1))
            continue;
        struct file *way = folder_way_to(folder, widest);
        if (way || widest->point.number <= covered_above)
            points->at[--first] = way ? way : widest;
        if (way)
            covered_above = OW_MIN(covered_above, way->point.previous);
    }
    points->count = folder->count - first;
    memmove(points->at, points->at + first, points->count * sizeof(struct file *));
    return OW_OK;
}
