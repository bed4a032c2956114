include store/sqlite/local.mk

libdaemon_a_SOURCES += \
	%D%/aliases.c %D%/aliases.h \
	%D%/audit.c %D%/audit.h \
	%D%/command.c %D%/command.h \
	%D%/credentials.c %D%/credentials.h \
	%D%/ddcs.c %D%/ddcs.h \
	%D%/delta.c %D%/delta.h \
	%D%/drift.c %D%/drift.h \
	%D%/edit.c %D%/edit.h \
	%D%/enforce.c %D%/enforce.h \
	%D%/groups.c %D%/groups.h \
	%D%/history.c %D%/history.h \
	%D%/impact.c %D%/impact.h \
	%D%/level.c %D%/level.h \
	%D%/locks.c %D%/locks.h \
	%D%/member.c %D%/member.h \
	%D%/model.c %D%/model.h \
	%D%/nodes.c %D%/nodes.h \
	%D%/page.c %D%/page.h \
	%D%/parts.c %D%/parts.h \
	%D%/presence.c %D%/presence.h \
	%D%/preview.c %D%/preview.h \
	%D%/pulled.c %D%/pulled.h \
	%D%/registration.c %D%/registration.h \
	%D%/registry.c %D%/registry.h \
	%D%/rotation.c %D%/rotation.h \
	%D%/sessions.c %D%/sessions.h \
	%D%/settings.c %D%/settings.h \
	%D%/stamps.c %D%/stamps.h \
	%D%/tokens.c %D%/tokens.h \
	%D%/view.c %D%/view.h \
	%D%/zonegroup.c %D%/zonegroup.h \
	%D%/zoneset.c %D%/zoneset.h \
	%D%/zoning.c %D%/zoning.h
