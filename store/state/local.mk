libdaemon_a_SOURCES += \
	%D%/admitted.c %D%/admitted.h \
	%D%/audit.c %D%/audit.h \
	%D%/command.c %D%/command.h \
	%D%/controller_ids.c %D%/controller_ids.h \
	%D%/counters.c %D%/counters.h \
	%D%/level.c %D%/level.h \
	%D%/nodes.c %D%/nodes.h \
	%D%/old_rules.h \
	%D%/parts.c %D%/parts.h \
	%D%/scope.c %D%/scope.h \
	%D%/sessions.c %D%/sessions.h \
	%D%/settings.c %D%/settings.h \
	%D%/stage.c %D%/stage.h \
	%D%/state.h
