libdaemon_a_SOURCES += \
	%D%/directory.c %D%/directory.h \
	%D%/doctor.c %D%/doctor.h \
	%D%/doctor_fabric.c \
	%D%/doctor_zoning.c \
	%D%/explain.c %D%/explain.h \
	%D%/handlers.h \
	%D%/names.c \
	%D%/sight.c %D%/sight.h \
	%D%/view.c \
	%D%/where_used.c
