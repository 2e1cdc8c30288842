#include "model/query/pager.hpp"

#include <fmt/core.h>

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::model {
namespace {

using base::Error;

/// Each key in hexadecimal, followed by a dot.
std::string cursorOf(const Keys& keys) {
    std::string cursor;
    for (const auto& key : keys) {
        for (const char c : key) cursor += fmt::format("{:02x}", static_cast<unsigned char>(c));
        cursor += '.';
    }
    return cursor;
}

/// None, if it is no cursor.
Keys keysOf(std::string_view cursor) {
    Keys keys(1);
    for (; !cursor.empty(); cursor.remove_prefix(cursor[0] == '.' ? 1 : 2)) {
        const auto byte = base::percentDecoded("%" + std::string(cursor.substr(0, 2)));
        if (cursor[0] != '.' && !byte) return {};
        cursor[0] == '.' ? void(keys.emplace_back()) : void(keys.back() += *byte);
    }
    if (!keys.back().empty()) return {};
    keys.pop_back();
    return keys;
}

std::size_t numberOf(const char* name, std::string_view text, std::size_t least) {
    const auto number = base::toNumber(base::trim(text));
    if (number && *number >= least && *number <= UINT32_MAX) return *number;
    throw Error(ErrorTag::InvalidValue, fmt::format("{} must be a number from {} to {}, not {}",
                                                    name, least, UINT32_MAX, base::inQuotes(text)));
}

}  // namespace

Page Page::parse(std::optional<std::string_view> limit, std::optional<std::string_view> offset,
                 std::optional<std::string_view> cursor) {
    if (offset && cursor) throw Error(ErrorTag::InvalidValue, "give offset or cursor, not both");
    return {limit && base::trim(*limit) != "unbounded" ? numberOf("limit", *limit, 1) : SIZE_MAX,
            offset ? numberOf("offset", *offset, 0) : 0,
            std::string(base::trim(cursor.value_or("")))};
}

Pager::Pager(Page page, const SchemaNode& list)
    : page_(std::move(page)), hasKeys_(!list.keys.empty()) {
    if (page_.cursor.empty()) return;
    if (!hasKeys_ && list.isMultiple())
        throw Error(ErrorTag::OperationNotSupported,
                    list.name + " has no keys, so use offset in place of cursor");
    start_ = keysOf(page_.cursor);
}

bool Pager::takes(const Node& entry) {
    if (taken_ == page_.limit) {
        if (remaining_++ == 0 && hasKeys_) next_ = entry.keys();
        return false;
    }
    if (taken_ == 0) {
        auto keys = hasKeys_ ? entry.keys() : Keys();
        if (start_ == keys) start_.reset();
        if (start_ || skipped_ < page_.offset) {
            ++skipped_;
            previous_ = std::move(keys);
            return false;
        }
    }
    ++taken_;
    return true;
}

std::vector<Annotation> Pager::finish(bool hasSeenAll) const {
    if (start_) {
        throw Error(ErrorTag::InvalidValue,
                    "the list has no entry for the cursor " + base::inQuotes(page_.cursor))
            .app("ietf-list-pagination:cursor-not-found")
            .because(ErrorCause::CursorNotFound);
    }
    if (skipped_ < page_.offset) {
        throw Error(
            ErrorTag::InvalidValue,
            fmt::format("the offset is {}, but the list has {} entries", page_.offset, skipped_))
            .app("ietf-list-pagination:offset-out-of-range")
            .because(ErrorCause::OffsetOutOfRange);
    }
    std::vector<Annotation> notes;
    if (remaining_ != 0)
        notes.push_back(
            {"remaining", hasSeenAll ? std::to_string(remaining_) : "unknown", hasSeenAll});
    if (page_.limit == SIZE_MAX || !hasKeys_) return notes;
    notes.push_back({"previous", cursorOf(previous_)});
    notes.push_back({"next", cursorOf(next_)});
    return notes;
}

}  // namespace backplane::model
