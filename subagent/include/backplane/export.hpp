#pragma once

/// Marks what libbackplane and SIL libraries show to each other.
#define BACKPLANE_API [[gnu::visibility("default")]]
