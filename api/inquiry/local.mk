libdaemon_a_SOURCES += \
	%D%/doctor.c %D%/doctor.h \
	%D%/doctor_access.c \
	%D%/doctor_fabric.c \
	%D%/doctor_zoning.c \
	%D%/explain.c %D%/explain.h \
	%D%/handlers.h \
	%D%/known_names.c %D%/known_names.h \
	%D%/names.c \
	%D%/ruleset.c \
	%D%/sight.c %D%/sight.h \
	%D%/view.c \
	%D%/where_used.c
