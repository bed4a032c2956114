#include "cdcctl/base/document.h"

#include <ctype.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <strings.h>

#include "common/character.h"
#include "common/file.h"
#include "common/json_text.h"
#include "common/nqn.h"
#include "common/text.h"
#include "common/text_check.h"
#include "common/text_decode.h"

#define NUMBERS "version port portid cntlid asqsz treq poll_seconds"
#define FILE_MAX (64 * MIB)
#define SPACES " \t\n"
/* Each warning costs a search for its line, so a file gets only this many. */
#define DOUBTS_MAX 20

static const char *path_of(const struct invocation *invocation)
{
	const char *hosts = invocation_option(invocation, "hosts");

	return hosts ? hosts : invocation->arguments[invocation->count - 1];
}

static bool is_piped(const struct invocation *invocation)
{
	return strcmp(path_of(invocation), "-") == 0;
}

const char *document_name(const struct invocation *invocation)
{
	return is_piped(invocation) ? "standard input" : path_of(invocation);
}

/* Text from a chat or a wiki often keeps its Markdown fence. Spaces keep the lines' numbers. */
static void blank_fence(struct buf *text)
{
	char *first = (char *)buf_text(text), *last = first + text->len;

	first += strspn(first, " \n");
	while (last > first && strchr(" \n", last[-1]))
		last--;
	if (last - first < 7 || strncmp(first, "```", 3) != 0 || strncmp(last - 4, "\n```", 4) != 0)
		return;
	memset(first, ' ', strcspn(first, "\n"));
	memset(last - 3, ' ', 3);
}

static bool check_not_office_file(const char *bytes, struct error *error)
{
	if (strncmp(bytes, "PK\3\4", 4) == 0 || strncmp(bytes, "\xd0\xcf\x11\xe0", 4) == 0)
		return FAIL(error, "it is a workbook or an archive, not text; save a sheet as CSV");
	return strncmp(bytes, "{\\rtf", 5) != 0 ||
	       FAIL(error, "it is rich text; save it as plain text");
}

bool document_read(const struct invocation *invocation, struct buf *text, struct error *error)
{
	if (!file_read(is_piped(invocation) ? "/dev/stdin" : path_of(invocation), FILE_MAX, text,
		       error))
		return false;
	if (!check_not_office_file(buf_text(text), error) || !text_decode(text, error))
		return FAIL_IN(error, "%s: ", document_name(invocation));
	blank_fence(text);
	return true;
}

void document_warn(const char *name, size_t line, const char *format, ...)
{
	struct buf escaped = {0};
	struct error message;
	va_list args;

	va_start(args, format);
	vsnprintf(message.text, sizeof(message.text), format, args);
	va_end(args);
	error_prepend(&message, "%s: line %zu: ", name, line);
	text_escape(&escaped, message.text);
	fprintf(stderr, "cdcctl: warning: %s\n", buf_text(&escaped));
	buf_free(&escaped);
}

static bool holds_two_nqns(const char *text)
{
	return fnmatch("*nqn.[0-9][0-9][0-9][0-9]-*[ ,;|/+&\xa0]nqn.[0-9][0-9][0-9][0-9]-*", text,
		       FNM_CASEFOLD) == 0;
}

/* Eight bytes in hex with colons or hyphens between them, or after 0x. */
static bool is_wwpn(const char *text)
{
	size_t len = strspn(text, "0123456789abcdefABCDEF:-x");

	return !text[len] &&
	       (fnmatch("??[:-]??[:-]??[:-]??[:-]??[:-]??[:-]??[:-]??", text, 0) == 0 ||
		(len == 18 && strncmp(text, "0x", 2) == 0));
}

enum nqn_doubt document_doubt_nqn(const char *text, struct error *why)
{
	const char *odd = text;
	char name[CHARACTER_NAME_SIZE];
	struct ip ip;

	while ((uint8_t)*odd > ' ' && (uint8_t)*odd < 0x7f && !strchr("<>*`\"',;|()", *odd))
		odd++;
	if (holds_two_nqns(text)) {
		error_format(why, "holds more than one NQN; each is a member of its own");
		return NQN_MISTAKEN;
	}
	if (is_wwpn(text)) {
		error_format(why, "'%s' is a Fibre Channel WWPN; NVMe zoning goes by NQN", text);
		return NQN_MISTAKEN;
	}
	if (strchr(text, '*') && strncasecmp(text, "nqn.", 4) == 0) {
		error_format(why,
			     "'%.223s' has a *, but an NQN is never a pattern; list the hosts in "
			     "an alias",
			     text);
		return NQN_MISTAKEN;
	}
	if (ip_parse(&ip, text)) {
		error_format(why, "'%s' is an address, but is taken as a name", text);
		return NQN_ODD;
	}
	if (fnmatch("*[ni]qn[.:]*", text, FNM_CASEFOLD) != 0)
		return NQN_PLAUSIBLE;
	if (*odd)
		error_format(why, "'%.223s' has %s, which counts as part of the name", text,
			     character_name(name, odd));
	else if (nqn_is_well_formed(text) && odd[-1] == '.')
		error_format(why, "'%.223s' ends with a period, which counts as part of it", text);
	else if (!nqn_is_well_formed(text))
		error_format(why, "'%.223s' is not an NQN, which starts like nqn.2014-08.org",
			     text);
	else
		return NQN_PLAUSIBLE;
	return NQN_ODD;
}

/* What people write that JSON forbids, judged by the last byte that the parser took; or NULL. */
static const char *usual_mistake(const char *text, const char *last)
{
	const char *before = last;

	while (before > text && strchr(SPACES, *--before))
		;
	if (*last == '/' || *last == '#')
		return "JSON has no comments";
	if ((*last == ']' || *last == '}') && *before == ',')
		return "JSON allows no comma after the last item";
	if (*last == '\'')
		return "JSON takes only double quotation marks";
	if (isalpha((unsigned char)*last))
		return "a word other than true, false and null needs double quotation marks; "
		       "NaN and Infinity are not numbers in JSON";
	return NULL;
}

/* Names the slip behind jansson's problem where it is a usual one. */
static void explain_syntax(const char *text, const json_error_t *problem, struct error *error)
{
	const char *last = text + MAX_OF(problem->position, 1) - 1, *start = last, *mistake = NULL;
	enum json_error_code code = json_error_code(problem);
	bool between_values =
		code == json_error_invalid_syntax || code == json_error_end_of_input_expected;
	char name[CHARACTER_NAME_SIZE];

	while (start > text && ((uint8_t)*start & 0xc0) == 0x80)
		start--;
	if (strstr(problem->text, "control character") || strstr(problem->text, "newline"))
		mistake = "a tab or a line break is inside quotation marks, or they are not closed";
	else if (strstr(problem->text, "escape"))
		mistake = "a backslash must be written as two";
	else if (between_values)
		mistake = usual_mistake(text, last);

	if (mistake)
		error_format(error, "line %d, column %d: %s", problem->line, problem->column,
			     mistake);
	else if (between_values && (uint8_t)*start >= 0x80)
		error_format(error, "line %d, column %d: %s is out of place", problem->line,
			     problem->column, character_name(name, start));
	else
		json_text_explain(problem, error);
}

static bool parse(struct buf *text, json_t **value, struct error *error)
{
	json_error_t problem;

	if (strspn(buf_text(text), SPACES) == text->len)
		return FAIL(error, "it is empty");
	*value = json_loads(buf_text(text), JSON_TEXT_FLAGS, &problem);
	if (!*value)
		explain_syntax(buf_text(text), &problem, error);
	return *value;
}

/* Returns the value at *at as a new reference, and moves on to the next key, value or bracket. */
static json_t *take_value(const char **at, const char *end)
{
	json_error_t stop;
	json_t *value = json_loadb(*at, (size_t)(end - *at),
				   JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK, &stop);

	*at = value ? *at + stop.position : end;
	*at += strspn(*at, SPACES ":,");
	return value;
}

/* From the start of an array or an object to that of one of its values, or NULL. */
static const char *enter(const char *at, const char *end, const char *step, size_t len)
{
	bool array = step[0] == '[';
	size_t place = array ? strtoul(step + 1, NULL, 10) : 0;

	if (*at != (array ? '[' : '{'))
		return NULL;
	for (at += 1 + strspn(at + 1, SPACES); !strchr("]}", *at);
	     json_decref(take_value(&at, end))) {
		json_t *key = array ? NULL : take_value(&at, end);
		bool found = array ? place-- == 0
				   : key && json_string_length(key) == len &&
					     memcmp(json_string_value(key), step, len) == 0;

		json_decref(key);
		if (found)
			return at;
	}
	return NULL;
}

/*
 * The line of the value at a path such as zones[2].name in text that has been parsed, or else of
 * the nearest value around it. 0 if not even the path's first step is there.
 */
static size_t line_of(struct buf *text, const char *path)
{
	const char *start = buf_text(text), *at = start + strspn(start, SPACES), *found = NULL;

	for (size_t len; *path && at; path += len + (path[len] == '.')) {
		len = 1 + strcspn(path + 1, ".[");
		at = enter(at, start + text->len, path, len);
		found = at ? at : found;
	}
	return found ? text_line_at(start, (size_t)(found - start)) : 0;
}

struct review {
	const char *name;
	struct buf *text, path;
	size_t doubts;
	json_t *named; /* the NQNs that the file itself gives names, by those */
};

/* Converters and spreadsheets write the number 12 as 12.0 or "12". NULL if value is neither. */
static json_t *meant_number(const char *key, const json_t *value)
{
	double real = json_real_value(value);
	uint64_t number;

	if (json_is_real(value) && real >= 0 && real <= UINT32_MAX && real == (uint32_t)real)
		return json_integer((uint32_t)real);
	if (json_is_string(value) && json_names_include(NUMBERS, key) &&
	    text_to_u64(json_string_value(value), UINT32_MAX, &number))
		return json_of_u64(number);
	return NULL;
}

/*
 * Mends numbers, and resolves the file's own names. A doubtful NQN only gets a warning, because
 * whatever was exported must be accepted again.
 */
static void review(struct review *it, json_t *value)
{
	size_t len = it->path.len, i;
	const char *key, *nqn = json_string_value(json_object_get(value, "nqn"));
	struct error why;
	json_t *item;

	if (nqn && document_doubt_nqn(nqn, &why) && it->doubts++ < DOUBTS_MAX) {
		buf_printf(&it->path, "%snqn", len ? "." : "");
		document_warn(it->name, line_of(it->text, buf_text(&it->path)), "nqn: %s",
			      why.text);
	}
	if (nqn && json_object_get(it->named, nqn) && !json_object_get(value, "name"))
		json_object_set(value, "nqn", json_object_get(it->named, nqn));
	json_array_foreach (value, i, item) {
		it->path.len = len;
		buf_printf(&it->path, "[%zu]", i);
		review(it, item);
	}
	json_object_foreach (value, key, item) {
		it->path.len = len;
		buf_printf(&it->path, "%s%s", len ? "." : "", key);
		review(it, item);

		json_t *number = meant_number(key, item);
		if (number)
			json_object_set_new(value, key, number);
	}
}

/* Returns a new object, with the NQN of each of the plan's names. */
static json_t *nqns_by_name(const json_t *plan)
{
	json_t *nqns = json_object(), *item;
	size_t i;

	json_array_foreach (json_object_get(plan, "names"), i, item)
		json_object_set(nqns, json_string_value(json_object_get(item, "name")),
				json_object_get(item, "nqn"));
	return nqns;
}

/* Keeps the file's text in the invocation's notes, where document_explain looks for lines. */
bool document_prepare(struct invocation *invocation, struct error *error)
{
	struct buf text = {0};
	struct review it = {document_name(invocation), &text};
	bool ok = document_read(invocation, &text, error) &&
		  (parse(&text, &invocation->body, error) || FAIL_IN(error, "%s: ", it.name));

	it.named = nqns_by_name(invocation->body);
	review(&it, invocation->body);
	json_decref(it.named);
	invocation->notes = json_stringn_nocheck(buf_text(&text), text.len);
	buf_free(&it.path);
	buf_free(&text);
	return ok;
}

void document_explain(const struct invocation *invocation, const json_t *problem,
		      struct error *error)
{
	const char *field = json_string_value(json_object_get(problem, "field"));
	struct buf text = {0};

	buf_printf(&text, "%s", json_string_value(invocation->notes));
	size_t line = field ? line_of(&text, field) : 0;
	if (line)
		error_prepend(error, "%s: line %zu: ", document_name(invocation), line);
	buf_free(&text);
}
