#include "tool/catalog.h"

#include "tool/text.h"

#include <stdlib.h>
#include <string.h>

static int add_entry(void *context, const char *name, uint64_t size_bytes)
{
    struct catalog *catalog = context;
    if (catalog->count == OW_FILES_MAX)
        return OW_OK;
    struct catalog_entry *entry = &catalog->entries[catalog->count++];
    snprintf(entry->name, sizeof entry->name, "%s", name);
    entry->size_bytes = size_bytes;
    return OW_OK;
}

static int add_database(void *context, const char *name, uint64_t size_bytes)
{
    return ow_name_is_side_file(name) ? OW_OK : add_entry(context, name, size_bytes);
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct catalog_entry *)a)->name, ((const struct catalog_entry *)b)->name);
}

static int read_by(ow_list_fn *add, struct ow_store *store, struct catalog *catalog)
{
    *catalog = (struct catalog){.entries = calloc(OW_FILES_MAX, sizeof *catalog->entries)};
    if (!catalog->entries)
        return ow_fail_memory();
    int rc = ow_store_list(store, add, catalog);
    qsort(catalog->entries, catalog->count, sizeof *catalog->entries, by_name);
    return rc;
}

int catalog_read(struct ow_store *store, struct catalog *catalog)
{
    return read_by(add_database, store, catalog);
}

int catalog_read_with_side_files(struct ow_store *store, struct catalog *catalog)
{
    return read_by(add_entry, store, catalog);
}

int catalog_check_source(struct ow_store *store, const struct place *source)
{
    if (ow_store_lacks(store, source->name))
        return ow_fail(OW_MISSING, "%s has no database '%s'", source->path, source->name);
    if (source->name[0] != '\0')
        return OW_OK;
    struct catalog catalog;
    int rc = catalog_read(store, &catalog);
    if (rc == OW_OK && catalog.count > 1) {
        const char *example = catalog.entries[1].name;
        if (catalog.entries[0].size_bytes == 0)
            rc = ow_fail(OW_MISSING, "the default database of %s is empty; name one, such as %s/%s",
                         source->given, source->given, example);
        else
            text_say("this takes the default database only, and leaves out %zu more, such as %s/%s",
                     catalog.count - 1, source->given, example);
    }
    free(catalog.entries);
    return rc;
}
