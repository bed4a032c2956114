libdaemon_a_SOURCES += \
	%D%/agent_report.c %D%/agent_report.h \
	%D%/agents.c %D%/agents.h \
	%D%/approvals.c %D%/approvals.h \
	%D%/claims.c %D%/claims.h \
	%D%/ddc_add.c %D%/ddc_add.h \
	%D%/ddcs.c %D%/ddcs.h \
	%D%/drains.c %D%/drains.h \
	%D%/entry_log.c %D%/entry_log.h \
	%D%/presence.c %D%/presence.h \
	%D%/pulled.c %D%/pulled.h \
	%D%/referrals.c %D%/referrals.h \
	%D%/registration.c %D%/registration.h \
	%D%/registry.c %D%/registry.h \
	%D%/siblings.c %D%/siblings.h
