#include "cdcctl/agent/disconnect.h"

#include "cdcctl/target/sockets.h"

static json_t *addresses_of(const struct disconnection *it, const struct listed_host *host)
{
	return json_object_get(it->enforcer->ledger.maps[LEDGER_ADDRESSES], NQN_OF(host));
}

static void index_host(struct disconnection *it, const struct listed_host *host)
{
	json_t *address;
	size_t i;

	json_array_foreach (addresses_of(it, host), i, address) {
		const char *text = json_string_value(address);

		if (text && !json_object_get(it->hosts_by_address, text))
			json_object_set_new(it->hosts_by_address, text, json_object());
		json_object_set_new_nocheck(json_object_get(it->hosts_by_address, text),
					    NQN_OF(host), json_true());
	}
}

/* The address of a host that has long gone may be anyone's by now. */
static void index_addresses(struct disconnection *it)
{
	it->hosts_by_address = json_object();
	LISTS_EACH (list, &it->enforcer->lists)
		HOSTS_EACH (host, list)
			if (host->present || host->wanted.access == ACCESS_DISCONNECTING)
				index_host(it, host);
}

/* Whether the hosts at an address are known, and none of them has to go. */
static bool is_anothers(const struct disconnection *it, const struct host_list *list,
			const char *address, bool shut_out)
{
	json_t *hosts = json_object_get(it->hosts_by_address, address), *unused;
	const char *nqn;

	json_object_foreach (hosts, nqn, unused) {
		const struct listed_host *host = index_find(&list->hosts, key_str(nqn));

		if (host ? host->wanted.access == ACCESS_DISCONNECTING ||
				    (shut_out && !host->present)
			 : shut_out)
			return false;
	}
	return hosts;
}

static bool leads_to(const struct target *target, const struct host_list *list,
		     const struct tcp_socket *socket)
{
	INDEX_EACH_KEY (link, &target->listeners, key_str(NQN_OF(list))) {
		const struct target_listener *listener = link->item;

		if (listener->is_tcp && listener->at.port == socket->local.port &&
		    (ip_is_wildcard(&listener->at.ip) ||
		     ip_equal(&listener->at.ip, &socket->local.ip)))
			return true;
	}
	return false;
}

/* With anywhere, a host whose address nobody knows may be at any. */
static bool end_sockets(struct disconnection *it, const struct host_list *list, bool shut_out,
			bool anywhere, struct error *error)
{
	if (!it->listed && !(it->listed = sockets_list(&it->sockets, error)))
		return false;
	if (!it->hosts_by_address)
		index_addresses(it);

	struct tcp_socket *sockets = (struct tcp_socket *)it->sockets.data;
	json_t *ended = json_object(), *unused;
	char text[IP_TEXT_SIZE];
	const char *address;
	bool ok = true;

	for (size_t i = 0; ok && i < it->sockets.len / sizeof(*sockets); i++) {
		if (!leads_to(&it->enforcer->target, list, &sockets[i]))
			continue;
		ip_format(&sockets[i].remote, text);
		if (!anywhere && is_anothers(it, list, text, shut_out))
			continue;
		ok = it->enforcer->policy.dry_run || sockets_end(&sockets[i], error);
		if (ok) {
			json_object_set_new(ended, text, json_true());
			sockets[i].local.port = 0;
		}
	}
	json_object_foreach (ended, address, unused)
		enforcer_record(it->enforcer, ACTION_DISCONNECT, list, address);
	json_decref(ended);
	return ok;
}

void disconnect_list(struct disconnection *it, struct host_list *list, bool shut_out)
{
	const struct listed_host *first = NULL;
	bool anywhere = false, over_tcp = false, over_other = false;
	struct error error;

	HOSTS_EACH (host, list) {
		if (host->wanted.access != ACCESS_DISCONNECTING)
			continue;
		first = first ? first : host;
		anywhere |= !json_array_size(addresses_of(it, host));
	}
	if (!first && !shut_out)
		return;
	INDEX_EACH_KEY (link, &it->enforcer->target.listeners, key_str(NQN_OF(list)))
		*(((const struct target_listener *)link->item)->is_tcp ? &over_tcp : &over_other) =
			true;

	bool ended = !over_tcp || (list->tcp_ended && list->tcp_shut_out == shut_out) ||
		     end_sockets(it, list, shut_out, anywhere, &error);
	list->tcp_ended = ended && over_other;
	list->tcp_shut_out = shut_out;
	if (ended && over_other)
		error_format(&error,
			     "only TCP connections can be ended; to end the others, take the "
			     "subsystem off those ports for a few seconds");
	if (!ended || over_other) {
		error_prepend(&error, "%s may still be connected: ",
			      first ? NQN_OF(first) : "a host that was shut out");
		host_lists_set_trouble(list, error.text);
		return;
	}
	if (shut_out)
		list->wanted.disconnect_at_ms = 0;
	HOSTS_EACH (host, list)
		if (host->wanted.access == ACCESS_DISCONNECTING)
			host->wanted.access = ACCESS_REVOKED;
}

void disconnect_end(struct disconnection *it)
{
	json_decref(it->hosts_by_address);
	buf_free(&it->sockets);
}
