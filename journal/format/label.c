/* The label: the first bytes of a container of format 2, for programs that know a database by them.
 * It is an SQLite header with a read version that SQLite refuses. Recovery needs nothing from it.
 */
#include "journal/format/layout.h"

enum {
    MAGIC_BYTES = 16,
    AT_USER_VERSION = 60,
    AT_APPLICATION_ID = 68,
    AT_SIGNATURE = 72,
    AT_VERSION = 88,
    SPARE_BYTES = 20, /* from AT_SIGNATURE on; zeros in a database */
    LABEL_VERSION = 2,
};

static const char sqlite_magic[MAGIC_BYTES] = "SQLite format 3";
static const char signature[MAGIC_BYTES] = "onewrite store\n";
/* Page size, write and read version, reserved bytes, and three constants. */
static const uint8_t geometry[] = {0x10, 0, 'o', 'w', 0, 64, 32, 32};

void ow_label_encode(struct ow_tags tags, uint8_t *bytes)
{
    memset(bytes, 0, OW_SUPER_BYTES);
    memcpy(bytes, sqlite_magic, MAGIC_BYTES);
    memcpy(bytes + MAGIC_BYTES, geometry, sizeof geometry);
    ow_put32(bytes + AT_USER_VERSION, tags.user_version);
    ow_put32(bytes + AT_APPLICATION_ID, tags.application_id);
    memcpy(bytes + AT_SIGNATURE, signature, MAGIC_BYTES);
    ow_put32(bytes + AT_VERSION, LABEL_VERSION);
}

static struct ow_tags tags_at(const uint8_t *header)
{
    return (struct ow_tags){ow_get32(header + AT_USER_VERSION),
                            ow_get32(header + AT_APPLICATION_ID)};
}

bool ow_label_decode(const uint8_t *bytes, struct ow_tags *tags)
{
    uint8_t expected[OW_SUPER_BYTES];
    *tags = tags_at(bytes);
    ow_label_encode(*tags, expected);
    return memcmp(bytes, expected, sizeof expected) == 0;
}

/* Either half will do, so that one flipped bit does not make it pass for a database. */
bool ow_store_probe_label(const uint8_t *bytes)
{
    return memcmp(bytes + AT_SIGNATURE, signature, MAGIC_BYTES) == 0 ||
           memcmp(bytes + MAGIC_BYTES, geometry, sizeof geometry) == 0;
}

bool ow_is_database_header(const uint8_t *bytes)
{
    return memcmp(bytes, sqlite_magic, MAGIC_BYTES) == 0 &&
           ow_is_zero(bytes + AT_SIGNATURE, SPARE_BYTES);
}

/* What a cipher leaves there is noise, and changes with every commit. */
struct ow_tags ow_tags_of_database(const uint8_t *first_page)
{
    return ow_is_database_header(first_page) ? tags_at(first_page) : (struct ow_tags){0};
}
