cdcctl_SOURCES += \
	%D%/access_log.c %D%/access_log.h \
	%D%/agent.c \
	%D%/enforcer.c %D%/enforcer.h \
	%D%/export.c \
	%D%/ledger.c %D%/ledger.h \
	%D%/register.c \
	%D%/registration.c %D%/registration.h
