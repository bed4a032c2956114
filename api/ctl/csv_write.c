#include <csv.h>

#include "api/ctl/csv.h"

const char *const csv_columns[CSV_COLUMNS] = {
	"zone",	       "role", "nqn",	    "alias",  "ip",
	"protocol",    "port", "portid",    "adrfam", "fabric_enforced",
	"vendor_type", "data", "properties"};

static void print_value(const json_t *value)
{
	const char *text = json_string_value(value);
	struct buf cell = {0};

	if (text)
		buf_printf(&cell, "%s%s", text[0] && strchr(CSV_GUARDED, text[0]) ? "'" : "", text);
	else if (json_is_true(value))
		buf_printf(&cell, "yes");
	else if (value)
		json_write(&cell, value);
	/* A spreadsheet that splits at semicolons must not find a cell in the middle of this one.
	 */
	if (strpbrk(buf_text(&cell), ",;\""))
		csv_fwrite(stdout, cell.data, cell.len);
	else
		fputs(buf_text(&cell), stdout);
	buf_free(&cell);
}

static void print_row(const json_t *zone, const json_t *member)
{
	print_value(json_object_get(zone, "name"));
	for (size_t i = 1; i < CSV_COLUMNS; i++) {
		const json_t *value = json_object_get(member, csv_columns[i]);

		putchar(',');
		print_value(value ? value : json_object_get(zone, csv_columns[i]));
	}
	putchar('\n');
}

void csv_print(const json_t *group)
{
	json_t *zone, *member;
	size_t i, k;

	for (i = 0; i < CSV_COLUMNS; i++)
		printf("%s%c", csv_columns[i], i + 1 < CSV_COLUMNS ? ',' : '\n');
	json_array_foreach (json_object_get(group, "zones"), i, zone) {
		json_array_foreach (json_object_get(zone, "members"), k, member)
			print_row(zone, member);
		if (k == 0)
			print_row(zone, NULL);
	}
}
