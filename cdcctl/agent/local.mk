cdcctl_cdcctl_SOURCES += \
	%D%/access_log.c %D%/access_log.h \
	%D%/agent.c \
	%D%/apply.c %D%/apply.h \
	%D%/boot.c \
	%D%/decide.c %D%/decide.h \
	%D%/dial.c %D%/dial.h \
	%D%/disconnect.c %D%/disconnect.h \
	%D%/dry_run.c %D%/dry_run.h \
	%D%/enforcer.c %D%/enforcer.h \
	%D%/export.c \
	%D%/keys.c %D%/keys.h \
	%D%/ledger.c %D%/ledger.h \
	%D%/register.c \
	%D%/registration.c %D%/registration.h \
	%D%/report.c %D%/report.h
