#pragma once

#include <map>

#include "backplane/request.hpp"
#include "model/tree/path.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::sil {

class Link;

/// What the requests of one message share. Their nodes hang from ancestors in `skeleton`.
struct Frame {
    Frame(model::SchemaPtr compiled, Context asking)
        : schema(std::move(compiled)),
          context(std::move(asking)),
          skeleton(schema->root(), nullptr) {}

    model::SchemaPtr schema;
    Context context;
    model::Node skeleton;
};

struct Request::State {
    std::shared_ptr<Frame> frame{};
    model::Path path{};
    std::any slot{};
};

struct Edit::State : Request::State {
    struct Value {
        Operation operation = Operation::Merge;
        model::NodePtr current{};
        model::NodePtr update{};
        Position::Where where = Position::Where::Unchanged;
        model::NodePtr anchor{};
        bool moved = false;
    };

    Value value{};
    model::NodePtr written{};
    std::vector<Value> children{};
    unsigned priority = 0;
    bool added = false;
    unsigned wave = ycontrol::defaultWave;
    bool skipped = false;
    bool isLeftOut = false;  ///< A replay goes on without it.
};

struct Get::State : Request::State {
    const ycontrol::GetRequest* request = nullptr;  ///< Null once the callback has returned.
    std::vector<Key> after{};
    Link* link = nullptr;
    ycontrol::GetResult result{};

    [[nodiscard]] const ycontrol::GetRequest& asked() const;
};

struct Call::State : Request::State {
    model::NodePtr input{};
    std::string output{};
};

using EditPtr = std::shared_ptr<Edit::State>;

/// A view of `node` that keeps `owner` alive.
template <class Owner>
Data dataOf(const std::shared_ptr<Owner>& owner, const model::Node* node) {
    return node != nullptr ? Data({owner, node}) : Data();
}

/// Turns the edits of one start-transaction into nodes, in as many parts as they come in.
class EditBinder {
public:
    explicit EditBinder(std::shared_ptr<Frame> shared) : frame(std::move(shared)) {}

    /// Throws an Error if the edit does not fit the schema.
    void add(const ycontrol::Edit& edit);

    std::shared_ptr<Frame> frame;
    std::vector<EditPtr> edits;
    std::string hookType;  ///< If they are calls of a hook.

private:
    std::map<std::string, const model::SchemaNode*> targets_;
    const model::Node* parent_ = nullptr;  ///< That of the last edit.
};

/// Edits that were planned in this process.
[[nodiscard]] std::vector<EditPtr> bindPlanned(const std::shared_ptr<Frame>& frame,
                                               ycontrol::Plan plan);

}  // namespace backplane::sil
