#pragma once

/// Marks what libbackplane and SIL libraries show to each other.
#define BACKPLANE_API __attribute__((visibility("default")))
