#pragma once

#include <check.h>

/* Each file of tests adds its own to the case that it is given. */
void common_tests(TCase *tests);
void wire_tests(TCase *tests);
void model_tests(TCase *tests);
void storage_tests(TCase *tests);
void auth_tests(TCase *tests);
