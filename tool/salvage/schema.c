#include "tool/salvage/rescue.h"

#include <stdlib.h>

enum {
    TYPE,
    NAME,
    TABLE_NAME,
    ROOT_PAGE,
    SQL,
    SCHEMA_VALUES
};

static bool spells(const struct value *value, const char *word, int encoding)
{
    size_t width = encoding == SQLITE_UTF8 ? 1 : 2;
    size_t low = encoding == SQLITE_UTF16BE;
    if (value->type != SQLITE_TEXT || value->length != strlen(word) * width)
        return false;
    for (size_t i = 0; i < value->length; i++)
        if (value->bytes[i] != (i % width == low ? (uint8_t)word[i / width] : 0))
            return false;
    return true;
}

/* The encoding in which this row looks like one of the schema, or 0. */
static int schema_encoding(const struct row *row)
{
    static const char *const types[] = {"table", "index", "view", "trigger"};
    if (!row->has_rowid || row->value_count != SCHEMA_VALUES || row->whole_count <= ROOT_PAGE ||
        row->values[NAME].type != SQLITE_TEXT || row->values[ROOT_PAGE].type != SQLITE_INTEGER)
        return 0;
    for (int encoding = SQLITE_UTF8; encoding <= SQLITE_UTF16BE; encoding++)
        for (size_t i = 0; i < sizeof types / sizeof *types; i++)
            if (spells(&row->values[TYPE], types[i], encoding))
                return encoding;
    return 0;
}

static void free_object(struct object *object)
{
    table_free(&object->table);
    sqlite3_free(object->type);
    sqlite3_free(object->name);
    sqlite3_free(object->sql);
    ow_buffer_free(&object->gaps.buffer);
    ow_buffer_free(&object->found);
}

static bool is_type(const struct object *object, const char *type)
{
    return strcmp(object->type, type) == 0;
}

/* Triggers have names of their own; all other objects share theirs. */
static bool name_is_taken(const struct rescue *rescue, const char *name, bool by_trigger)
{
    for (size_t i = 0; i < rescue->object_count; i++)
        if (sqlite3_stricmp(rescue->objects[i].name, name) == 0 &&
            is_type(&rescue->objects[i], "trigger") == by_trigger)
            return true;
    return false;
}

static int add_object(void *context, const struct row *row)
{
    struct rescue *rescue = context;
    if (schema_encoding(row) == 0) {
        rescue->knows_schema = false;
        return OW_OK;
    }
    (void)seen_add(&rescue->seen, row);
    struct object *objects =
        reallocarray(rescue->objects, rescue->object_count + 1, sizeof *objects);
    if (!objects)
        return ow_fail_memory();
    rescue->objects = objects;
    static const struct value cut_off = {.type = SQLITE_NULL};
    struct object object = {
        .type = output_text(&rescue->output, &row->values[TYPE], false),
        .name = output_text(&rescue->output, &row->values[NAME], false),
        .sql =
            output_text(&rescue->output, row_is_whole(row) ? &row->values[SQL] : &cut_off, false),
        .root = (uint32_t)row->values[ROOT_PAGE].integer,
    };
    bool has_memory = object.type && object.name && object.sql;
    if (!has_memory || name_is_taken(rescue, object.name, is_type(&object, "trigger"))) {
        free_object(&object);
        return has_memory ? OW_OK : ow_fail_memory();
    }
    object.is_index = is_type(&object, "index");
    objects[rescue->object_count++] = object;
    if (rescue->borrows_schema)
        rescue_doubt(rescue, "%s '%s': its definition%s, taken from an earlier copy of the schema",
                     object.type, object.name,
                     object.root && !object.is_index ? ", and that its rows are its own" : "");
    else if (row->is_doubtful && rescue->state->has_checksums)
        rescue_doubt(rescue, "%s '%s': its definition", object.type, object.name);
    if (!row_is_whole(row))
        rescue_lose(rescue, "%s '%s': its definition", object.type, object.name);
    return OW_OK;
}

/* Finds the next unclaimed leaf from *number on that looks like part of the schema. */
static int find_schema_leaf(struct rescue *rescue, uint32_t *number, int *encoding)
{
    struct image *image = &rescue->image;
    struct node node;
    struct cell cell;
    for (*encoding = 0; *number <= image->page_count; ++*number) {
        if (image_is_claimed(image, *number))
            continue;
        OW_TRY(node_read(image, *number, &node));
        if (!node.is_valid || !node.is_leaf || node.cell_count == 0 ||
            !node_cell(image, &node, 0, &cell))
            continue;
        OW_TRY(node_row(image, &node, &cell, &rescue->row));
        *encoding = schema_encoding(&rescue->row);
        if (*encoding != 0)
            break;
    }
    return OW_OK;
}

static int read_objects(struct rescue *rescue, struct gaps *gaps)
{
    struct walk walk = {&rescue->image, &rescue->row, ALL_KEYS, add_object, rescue, gaps, true};
    rescue->knows_schema = true;
    OW_TRY(walk_tree(&walk, 1));
    bool has_orphans = false;
    for (size_t i = 0; i < gaps->count; i++) {
        has_orphans = has_orphans || gaps->at[i].level != GAP_LEAF;
        rescue->knows_schema = false;
    }
    int encoding;
    for (uint32_t number = 2; has_orphans && number <= rescue->image.page_count; number++) {
        OW_TRY(find_schema_leaf(rescue, &number, &encoding));
        if (encoding != 0)
            OW_TRY(walk_tree(&walk, number));
    }
    return OW_OK;
}

static int borrow_leaf(struct rescue *rescue, const struct node *node)
{
    struct cell cell;
    for (uint32_t i = 0; node->is_valid && node->is_leaf && i < node->cell_count; i++) {
        if (!node_cell(&rescue->raw, node, i, &cell))
            continue;
        OW_TRY(node_row(&rescue->raw, node, &cell, &rescue->row));
        if (schema_encoding(&rescue->row) == 0)
            break;
        OW_TRY(add_object(rescue, &rescue->row));
    }
    return OW_OK;
}

struct first_page {
    uint32_t page_bytes;
    struct page *newest; /* its number is 0 while there is none */
};

static void offer_first_page(void *context, const uint8_t *bytes, size_t length)
{
    const struct first_page *first = context;
    struct page *newest = first->newest;
    if (header_page_bytes(bytes) != first->page_bytes || length < first->page_bytes ||
        (newest->number &&
         big32(bytes + HEADER_SCHEMA_COOKIE) < big32(newest->bytes + HEADER_SCHEMA_COOKIE)))
        return;
    newest->number = 1;
    memcpy(newest->bytes, bytes, first->page_bytes);
}

/* From the newest version of the first page that unmapped blocks or logs have. */
static int borrow_objects(struct rescue *rescue)
{
    struct node node = {.is_valid = true};
    struct node root = {0};
    struct first_page first = {rescue->image.page_bytes, &root.page};
    for (uint32_t number = 1; node.is_valid;) {
        OW_TRY(carve_next_node(rescue, &number, &node));
        if (node.is_valid)
            offer_first_page(&first, node.page.bytes, first.page_bytes);
    }
    OW_TRY(ow_rescue_find_starts(rescue->image.reader, offer_first_page, &first));
    if (root.page.number == 0)
        return OW_OK;
    node_decode(&rescue->image, &root);
    /* With a map, the leaves that still count have been found. */
    rescue->borrows_schema = root.is_leaf || rescue->state->lacks_map;
    if (root.is_leaf)
        return borrow_leaf(rescue, &root);
    node.is_valid = rescue->borrows_schema;
    for (uint32_t number = 1; node.is_valid;) {
        OW_TRY(carve_next_node(rescue, &number, &node));
        OW_TRY(header_page_bytes(node.page.bytes) ? OW_OK : borrow_leaf(rescue, &node));
    }
    return OW_OK;
}

static void choose_name(const struct rescue *rescue, char *name, const char *stem)
{
    snprintf(name, OWN_TABLE_NAME_BYTES, "%s", stem);
    for (unsigned n = 2; name_is_taken(rescue, name, false); n++)
        snprintf(name, OWN_TABLE_NAME_BYTES, "%s_%u", stem, n);
}

int schema_read(struct rescue *rescue, struct sink *sink)
{
    uint32_t first = 1;
    if (rescue->image.encoding == 0)
        OW_TRY(find_schema_leaf(rescue, &first, &rescue->image.encoding));
    OW_TRY(output_open(&rescue->output, sink, &rescue->image));
    struct gaps gaps = {0};
    int rc = read_objects(rescue, &gaps);
    ow_buffer_free(&gaps.buffer);
    if (rc == OW_OK && !rescue->knows_schema && rescue->state->is_alone &&
        (rescue->state->lacks_map || rescue->object_count == 0))
        rc = borrow_objects(rescue);
    if (rc == OW_OK && !rescue->knows_schema)
        rescue_lose(rescue, "part of the schema; %zu definition%s could be read",
                    rescue->object_count, text_plural(rescue->object_count));

    choose_name(rescue, rescue->output.stray_table, "lost_and_found");
    choose_name(rescue, rescue->output.doubt_table, "unverified_rows");
    return rc;
}

static int note_refusal(struct rescue *rescue, const struct object *object, int rc)
{
    if (rc != OW_REFUSED)
        return rc;
    rescue_lose(rescue, "%s '%s' (%s): %s", object->type, object->name, rescue->output.refusal,
                object->sql);
    return OW_OK;
}

static int make_table(struct rescue *rescue, struct object *object)
{
    struct output *output = &rescue->output;
    int rc = output_create(output, object->sql);
    /* The first table with AUTOINCREMENT has brought this one along. */
    if (rc == OW_OK || (rc == OW_REFUSED && strcmp(object->name, "sqlite_sequence") == 0))
        rc = output_describe(output, object->name, &object->table);
    object->is_made = rc == OW_OK;
    return rc == OW_MISSING ? OW_OK : note_refusal(rescue, object, rc);
}

int schema_make_tables(struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->object_count; i++) {
        struct object *object = &rescue->objects[i];
        if (is_type(object, "table") && object->root != 0 && object->sql[0] != '\0')
            OW_TRY(make_table(rescue, object));
    }
    return OW_OK;
}

static int make_all(struct rescue *rescue, const char *type)
{
    for (size_t i = 0; i < rescue->object_count; i++) {
        const struct object *object = &rescue->objects[i];
        bool is_table = is_type(object, "table");
        if (!is_type(object, type) || object->sql[0] == '\0' || (is_table && object->root != 0))
            continue;
        int rc = is_table ? output_create_virtual(&rescue->output, object->name, object->sql)
                          : output_create(&rescue->output, object->sql);
        OW_TRY(note_refusal(rescue, object, rc));
    }
    return OW_OK;
}

/* Virtual tables are last, because nothing may make SQLite look for their modules. */
int schema_make_rest(struct rescue *rescue)
{
    OW_TRY(make_all(rescue, "index"));
    OW_TRY(make_all(rescue, "view"));
    OW_TRY(make_all(rescue, "trigger"));
    return make_all(rescue, "table");
}

void schema_free(struct rescue *rescue)
{
    for (size_t i = 0; i < rescue->object_count; i++)
        free_object(&rescue->objects[i]);
    free(rescue->objects);
}
