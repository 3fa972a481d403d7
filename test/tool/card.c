/* What the survey of a worn eMMC would say, for the test of how info shows it. */
#include "blockdev/survey.h"

int __wrap_ow_survey_device(const char *path, struct ow_survey *out);

int __wrap_ow_survey_device(const char *path, struct ow_survey *out)
{
    (void)path;
    *out = (struct ow_survey){
        .is_emmc = true,
        .reliable_sectors = 8,
        .enhanced_reliable = -1,
        .writes_protected = 0,
        .life_time = {3, 11},
        .pre_eol = 2,
    };
    return OW_OK;
}
