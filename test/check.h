/* Checks for the C tests. A test is a function without arguments:
 *
 *     static void adds_up(void) { CHECK(ready); CHECK_EQ(1 + 1, 2); }
 *     int main(void) { RUN(adds_up); return 0; }
 *
 * A failed check prints "not ok" and ends the program, so it may be used in any function or thread,
 * and the code after it may rely on it. */
#ifndef OW_TEST_CHECK_H
#define OW_TEST_CHECK_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The running test. Weak, so that all the files of a program share one. */
__attribute__((weak)) const char *check_name = "setup";

#define CHECK_FAIL(...)                                                                            \
    do {                                                                                           \
        printf("not ok %s: %s:%d: ", check_name, __FILE__, __LINE__);                              \
        printf(__VA_ARGS__);                                                                       \
        printf("\n");                                                                              \
        fflush(stdout);                                                                            \
        _Exit(1);                                                                                  \
    } while (0)

#define CHECK(condition)                                                                           \
    do {                                                                                           \
        if (!(condition))                                                                          \
            CHECK_FAIL("%s", #condition);                                                          \
    } while (0)

#define CHECK_COMPARE(actual, relation, expected)                                                  \
    do {                                                                                           \
        long long check_left = (long long)(actual), check_right = (long long)(expected);           \
        if (!(check_left relation check_right))                                                    \
            CHECK_FAIL("%s is %lld, expected %s %lld", #actual, check_left, #relation,             \
                       check_right);                                                               \
    } while (0)

#define CHECK_EQ(actual, expected) CHECK_COMPARE(actual, ==, expected)
#define CHECK_LE(actual, expected) CHECK_COMPARE(actual, <=, expected)
#define CHECK_GE(actual, expected) CHECK_COMPARE(actual, >=, expected)

#define CHECK_CONTAINS(text, part)                                                                 \
    do {                                                                                           \
        const char *check_text = (text);                                                           \
        if (!strstr(check_text, part))                                                             \
            CHECK_FAIL("\"%s\" lacks \"%s\"", check_text, part);                                   \
    } while (0)

static inline void check_run(const char *name, void (*test)(void))
{
    check_name = name;
    test();
    printf("ok %s\n", name);
    fflush(stdout);
}

#define RUN(test) check_run(#test, test)

#endif
