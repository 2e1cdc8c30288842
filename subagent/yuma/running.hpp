#pragma once

#include <map>
#include <set>
#include <span>

#include "backplane/request.hpp"
#include "subagent/yuma/yuma.hpp"

namespace backplane::yuma {

/// One step in Yuma's tree of running. Until it is made, `after` is outside the tree; from then on,
/// `before` is. Either knows its parent all the time.
struct Change {
    enum class Kind : std::uint8_t {
        Edit,
        Load,    ///< An edit of a replay.
        Reload,  ///< A replay names a node that is there already: both are that node.
    };

    Kind kind;
    val_value_t* before;
    val_value_t* after;
    sil::Position::Where where = sil::Position::Where::Unchanged;
    val_value_t* anchor = nullptr;  ///< What `after` follows.
    void* place = nullptr;          ///< Once it is made: what `before` followed in its queue.
};

/// Keeps Yuma's tree of running equal to the card's share. A node stays where it is for as long as
/// it exists, since libraries keep pointers to nodes and hang their own in them.
class Running {
public:
    /// The changes that edits amount to. A new subtree is one change, whichever edits fill it.
    void plan(const std::vector<sil::Edit>& edits);
    void make();
    void unmake();
    /// Frees what is outside the tree.
    void finish();

    /// An instance, by its path without keys and their values. Null if there is none.
    [[nodiscard]] val_value_t* find(const std::string& path, const std::vector<sil::Key>& keys);
    /// From now on, a library's own nodes, and the containers above, outlive their configuration.
    void keepHolders(val_value_t& parent);

    std::vector<Change> changes;
    /// The nodes whose edits concern Yuma's code, by their paths.
    std::set<std::string> tops;

private:
    using Keys = std::vector<std::string>;
    using Name = std::tuple<const val_value_t*, const obj_template_t*, Keys>;

    /// With `adds`, it makes the containers that are missing.
    val_value_t* walk(std::string_view path, std::span<const sil::Key>& keys, bool adds);
    val_value_t* child(val_value_t& parent, obj_template_t* object, const Keys& keys);
    void planOne(const sil::Edit& edit);
    void planLeafs(val_value_t& parent, obj_template_t* object,
                   const std::vector<sil::Data>& wanted);
    void planEntry(val_value_t& parent, obj_template_t* object, const sil::Edit& edit);
    val_value_t* add(val_value_t& parent, Value value, const Change& how);
    void remove(val_value_t& node);
    [[nodiscard]] bool isNew(const val_value_t* node) const;
    void release(val_value_t* node);

    std::map<Name, val_value_t*> index_;  ///< Containers and entries, also those to come.
    std::map<const val_value_t*, Name> names_;
    std::set<const val_value_t*> new_;
    std::set<const val_value_t*> holders_;
    Change::Kind kind_ = Change::Kind::Edit;
    bool isMade_ = false;
};

}  // namespace backplane::yuma
