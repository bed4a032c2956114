libdaemon_a_SOURCES += \
	%D%/admin.c %D%/admin.h \
	%D%/admission.c %D%/admission.h \
	%D%/agent.c %D%/agent.h \
	%D%/auth.c %D%/auth.h \
	%D%/controller.c %D%/controller.h \
	%D%/dispatch.c %D%/dispatch.h \
	%D%/events.c %D%/events.h \
	%D%/fabric_zoning.c %D%/fabric_zoning.h \
	%D%/fabrics.c %D%/fabrics.h \
	%D%/kickstart.c %D%/kickstart.h \
	%D%/logs.c %D%/logs.h \
	%D%/register.c %D%/register.h \
	%D%/session.c %D%/session.h \
	%D%/transfer.c %D%/transfer.h \
	%D%/waiting.c %D%/waiting.h
