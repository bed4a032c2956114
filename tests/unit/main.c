#include "common/mem.h"
#include "tests/unit/suites.h"

int main(void)
{
	static const struct {
		const char *name;
		void (*add)(TCase *tests);
	} cases[] = {
		{"common", common_tests}, {"wire", wire_tests},	      {"auth", auth_tests},
		{"model", model_tests},	  {"storage", storage_tests},
	};
	Suite *suite = suite_create("cdcd");

	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		TCase *tests = tcase_create(cases[i].name);

		tcase_set_timeout(tests, 120);
		cases[i].add(tests);
		suite_add_tcase(suite, tests);
	}
	SRunner *runner = srunner_create(suite);
	srunner_run_all(runner, CK_ENV);
	int failed = srunner_ntests_failed(runner);
	srunner_free(runner);
	return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
