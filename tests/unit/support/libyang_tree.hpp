#pragma once

#include <libyang/libyang.h>

#include <string>

#include "model/schema/schema.hpp"

namespace backplane::test {

/// Data as libyang parses it, not yet validated.
struct LibyangTree {
    LibyangTree(const model::Schema& schema, const std::string& text)
        : context(schema.modules()[0].compiled->ctx),
          parsed(lyd_parse_data_mem(context, text.c_str(),
                                    text.starts_with('{') ? LYD_JSON : LYD_XML,
                                    LYD_PARSE_ONLY | LYD_PARSE_STRICT, 0, &first) == LY_SUCCESS) {}
    LibyangTree(const LibyangTree&) = delete;
    LibyangTree& operator=(const LibyangTree&) = delete;
    ~LibyangTree() { lyd_free_all(first); }

    [[nodiscard]] std::string lastError() const {
        const char* message = ly_errmsg(context);
        return message != nullptr ? message : "libyang gave no reason";
    }

    const ly_ctx* context;
    lyd_node* first = nullptr;
    bool parsed;
};

}  // namespace backplane::test
