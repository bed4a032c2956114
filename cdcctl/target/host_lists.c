#include "cdcctl/target/host_lists.h"

struct host_list *host_lists_find(const struct host_lists *lists, const char *nqn)
{
	return nqn ? index_find(&lists->by_nqn, key_str(nqn)) : NULL;
}

struct host_list *host_lists_obtain_list(struct host_lists *lists, const char *nqn)
{
	struct host_list *list = host_lists_find(lists, nqn);

	if (!list) {
		list = mem_alloc(sizeof(*list));
		index_add(&lists->by_nqn, &list->link, list, key_str(nqn));
	}
	return list;
}

struct listed_host *host_lists_obtain(struct host_list *list, const char *host)
{
	struct listed_host *it = index_find(&list->hosts, key_str(host));

	if (!it) {
		it = mem_alloc(sizeof(*it));
		index_add(&list->hosts, &it->link, it, key_str(host));
	}
	return it;
}

void host_lists_set_keys(struct listed_host *host, json_t *keys)
{
	json_incref(keys);
	json_decref(host->keys);
	host->keys = keys;
}

void host_lists_set_trouble(struct host_list *list, const char *trouble)
{
	if (trouble && list->trouble)
		return;
	free(list->trouble);
	list->trouble = trouble ? mem_strdup(trouble) : NULL;
}

void host_lists_begin_read(struct host_list *list)
{
	list->exists = list->open = false;
	HOSTS_EACH (host, list) {
		host->present = false;
		host_lists_set_keys(host, NULL);
	}
}

static void drop(struct host_lists *lists, bool all)
{
	INDEX_EACH (link, &lists->by_nqn) {
		struct host_list *list = link->item;

		INDEX_EACH (host_link, &list->hosts) {
			struct listed_host *host = host_link->item;

			if (all || !(host->present || host->zoned || host->wanted.access ||
				     host->stored.access)) {
				index_remove(&list->hosts, host_link);
				json_decref(host->keys);
				free(host);
			}
		}
		if (all || !(list->exists || list->hosts.len || list->stored.known)) {
			index_remove(&lists->by_nqn, link);
			free(list->trouble);
			free(list);
		}
	}
}

void host_lists_tidy(struct host_lists *lists)
{
	drop(lists, false);
}

void host_lists_free(struct host_lists *lists)
{
	drop(lists, true);
}
