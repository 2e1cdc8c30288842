#pragma once

#include "subagent/yuma/running.hpp"
#include "subagent/yuma/world.hpp"

namespace backplane::yuma {

/// Takes changes through Yuma's edit callbacks. Each throws what a callback refuses with.
class Edits {
public:
    explicit Edits(Running& running) : running_(running) {}

    void validate(const std::vector<sil::Edit>& edits);
    void apply();
    void commit();
    void rollback();
    static void completeCommit();

private:
    struct Call {
        std::size_t change;
        agt_cb_fnset_t phases;
        op_editop_t operation;
        val_value_t* newValue;
        val_value_t* currentValue;
    };

    void addCalls(std::vector<Call>& calls, std::size_t index, const Change& change) const;
    bool addOwn(std::vector<Call>& calls, const obj_template_t* object, const Call& call) const;
    void addBelow(std::vector<Call>& calls, Call call) const;
    [[nodiscard]] std::vector<Call> reverseCalls() const;
    void invoke(const Call& call, agt_cbtyp_t phase) const;

    Running& running_;
    std::optional<Request> request_;
    std::multimap<const obj_template_t*, agt_cb_fnset_t> callbacks_;
    std::vector<Call> calls_;
    std::size_t applied_ = 0;
    std::size_t committed_ = 0;
    bool isCompleting_ = false;
};

}  // namespace backplane::yuma
