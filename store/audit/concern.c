#include "store/audit/concern.h"

#include "store/registry/agent_report.h"
#include "store/zoneset/member_list.h"

/* What a list of members has, as bits. */
enum {
	THE_HOST = 1 << 0,
	THE_SUBSYSTEM = 1 << 1,
	ANY_HOST = 1 << 2,
	ANY_SUBSYSTEM = 1 << 3,
	THEIR_ALIAS = 1 << 4 /* one of a zone that has both */
};

static unsigned survey(const struct past *past, struct reader members)
{
	const struct past_question *question = &past->question;
	unsigned found = 0;

	for (struct member it; packed_next_member(&members, &it, NULL);) {
		if (it.role == ROLE_HOST)
			found |= ANY_HOST |
				 (question->host && past_names_host(question, &it) ? THE_HOST : 0);
		if (it.role == ROLE_SUBSYSTEM)
			found |= ANY_SUBSYSTEM |
				 (question->subsystem && strcmp(it.nqn, question->subsystem) == 0
					  ? THE_SUBSYSTEM
					  : 0);
		if (it.type == MEMBER_ALIAS && json_object_get(past->aliases, it.nqn))
			found |= THEIR_ALIAS;
	}
	return found;
}

/* It must have all who are asked about, itself or through an alias, and add or remove one. */
bool concern_edit(const struct past *past, const struct edit *edit)
{
	const struct past_question *question = &past->question;
	unsigned asked = (question->host ? THE_HOST : 0) |
			 (question->subsystem ? THE_SUBSYSTEM : 0),
		 others = (question->host ? 0 : ANY_HOST) |
			  (question->subsystem ? 0 : ANY_SUBSYSTEM),
		 has = survey(past, edit->before.members) | survey(past, edit->after.members);
	bool their_alias = edit->kind == EDIT_ALIAS && json_object_get(past->aliases, edit->name);
	struct buf differing = {0};

	if (!their_alias && !(has & asked))
		return false;
	member_list_subtract(edit->before.members, edit->after.members, &differing);
	member_list_subtract(edit->after.members, edit->before.members, &differing);

	unsigned changed = survey(past, reader_of_buf(&differing));
	buf_free(&differing);
	if (their_alias)
		return changed & (asked | others);
	return ((has & asked) == asked || (has & THEIR_ALIAS)) && (changed & asked);
}

bool concern_path(const struct past *past, const char *host, const struct ip *ip,
		  const char *subsystem)
{
	const struct past_question *question = &past->question;

	if (question->subsystem && strcmp(subsystem, question->subsystem) != 0)
		return false;
	return !question->host || strcmp(host, question->host) == 0 ||
	       (!host[0] && hosts_find_address(&question->addresses, ip));
}

bool concern_target(const struct past *past, const char *action, const char *target,
		    const char *detail)
{
	const struct past_question *question = &past->question;
	char text[IP_TEXT_SIZE];

	if (question->subsystem && strcmp(target, question->subsystem) != 0)
		return false;
	if (!question->host || strcmp(target, question->host) == 0 ||
	    agent_report_record_names(action, detail, question->host))
		return true;
	for (size_t i = 0; i < question->addresses.count && strcmp(action, "agent.disconnect") == 0;
	     i++)
		if (agent_report_record_names(action, detail,
					      ip_format(&question->addresses.items[i].ip, text)))
			return true;
	return false;
}
