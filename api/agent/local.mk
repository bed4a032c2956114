cdcctl_SOURCES += \
	%D%/access_log.c %D%/access_log.h \
	%D%/agent.c \
	%D%/enforcer.c %D%/enforcer.h \
	%D%/export.c \
	%D%/host_lists.c %D%/host_lists.h \
	%D%/ledger.c %D%/ledger.h \
	%D%/nvmet.c \
	%D%/register.c \
	%D%/registration.c %D%/registration.h \
	%D%/spdk.c \
	%D%/target.c %D%/target.h
