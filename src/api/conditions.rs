//! A Ring's condition types, and the reasons that each can have.
//!
//! `CONTRIBUTING.md` says how to add one. A test compares `docs/conditions.md` with this file.

/// Declares an enum whose variants are stored and shown under their own names.
macro_rules! text_enum {
    ($(#[$doc:meta])* pub enum $name:ident { $($variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($variant,)*
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => stringify!($variant),)*
                }
            }

            /// `None` for text that this release does not know.
            pub fn parse(text: &str) -> Option<Self> {
                Self::ALL.iter().copied().find(|variant| variant.as_str() == text)
            }
        }
    };
}

text_enum! {
    /// What a condition is about.
    pub enum ConditionType {
        Ready,
        Balanced,
        Replicated,
        Proportional,
        Frozen,
        MembersValid,
        SpecValid,
        HandoffsSound,
        OperatorHealthy,
        SidecarsCurrent,
        DisruptionsLimited,
        BackupAdopted,
        LoadLevel,
        Exclusive,
        Owned,
    }
}

text_enum! {
    /// Whether a condition holds.
    pub enum ConditionStatus {
        True,
        False,
    }
}

text_enum! {
    /// Why a condition has its status. `docs/conditions.md` says what each reason means.
    pub enum Reason {
        // The operator has stopped work on the Ring.
        WaitingForPods,
        InvalidSpec,
        InvalidRouting,
        NameConflict,
        RingLost,
        TableOutdated,
        NewerFormat,
        Refused,
        Throttled,
        ApiFailing,
        PlanFailed,

        // Ready
        NotObserved,
        Published,
        NoMemberUp,
        NoOwners,

        // Balanced
        NoMovesLeft,
        Moving,
        Merging,
        HandingOff,
        RolloutInProgress,
        Paused,
        WaitingForMembers,
        NoMembers,
        AllWeightsZero,

        // Replicated
        AllReplicasUp,
        MembersDown,
        Filling,
        TooFewMembers,
        SpreadEased,

        // Proportional
        ByWeight,
        SpreadDecides,
        TooCoarse,
        Uneven,

        // Frozen
        NotFrozen,
        ZoneDown,
        TooManyDown,

        // MembersValid and SpecValid
        Valid,
        PodLabelsOnly,
        InvalidWeight,
        MissingPort,
        MissingTopology,
        RefillIgnored,
        PartitionsDoNotFit,
        ResizeWithHandoff,

        // HandoffsSound
        Sound,
        WritesMayFailOver,
        OwnPreStopHook,
        Stuck,
        NewcomerFailing,
        WriteChangeNotFenced,
        DataMayBeMissing,

        // OperatorHealthy, which also has the reasons for failed calls above
        Working,
        TwoOperators,

        // SidecarsCurrent
        AllFieldsKnown,
        SidecarsTooOld,
        SidecarsUnreachable,

        // DisruptionsLimited
        OneAtATime,
        SomeMayGo,
        NoneMayGo,
        OtherBudget,
        BudgetNotWritten,

        // BackupAdopted
        BackupNotAdopted,

        // LoadLevel, which also has MembersDown
        WithinTolerance,
        WithinNoise,
        TooLittleTraffic,
        Measuring,
        Swinging,
        Levelling,
        HotWrites,
        HotReads,
        Constrained,
        NoSidecars,
        CountsMissing,

        // Exclusive
        InForce,
        GuardMissing,
        GuardTooOld,
        GuardMisconfigured,
        WaitingForLeases,
        GuardsUnconfirmed,

        // Owned, which also has the last two of those
        AllOwned,
        ChangingOwners,
        NoFitMember,
        OwnersUnconfirmed,
    }
}

/// A reason for programs, and a sentence for people.
#[derive(Clone, Debug, PartialEq)]
pub struct Explanation {
    pub reason: Reason,
    pub message: String,
}

impl Reason {
    pub fn with_message(self, message: impl Into<String>) -> Explanation {
        Explanation {
            reason: self,
            message: message.into(),
        }
    }
}

impl ConditionType {
    /// The reasons that this condition can have when it has `status`.
    pub fn reasons(self, status: ConditionStatus) -> Vec<Reason> {
        use ConditionStatus::{False, True};
        use Reason::*;

        // When the operator stops work on a Ring, both `Ready` and `Balanced` say why.
        let stopped = [
            WaitingForPods,
            InvalidSpec,
            InvalidRouting,
            NameConflict,
            RingLost,
            TableOutdated,
            NewerFormat,
            Refused,
            Throttled,
            ApiFailing,
            PlanFailed,
        ];
        let moves_left = [
            Moving,
            Merging,
            HandingOff,
            RolloutInProgress,
            Paused,
            WaitingForMembers,
        ];

        match (self, status) {
            (Self::Ready, True) => vec![Published],
            (Self::Ready, False) => [&stopped[..], &[NoMemberUp, NoOwners, NotObserved]].concat(),

            (Self::Balanced, True) => vec![NoMovesLeft],
            (Self::Balanced, False) => {
                [&stopped[..], &moves_left, &[NoMembers, AllWeightsZero]].concat()
            }

            (Self::Replicated, True) => vec![AllReplicasUp],
            (Self::Replicated, False) => vec![MembersDown, Filling, TooFewMembers, SpreadEased],

            (Self::Proportional, True) => vec![ByWeight],
            (Self::Proportional, False) => vec![SpreadDecides, TooCoarse, Uneven],

            (Self::Frozen, True) => vec![ZoneDown, TooManyDown],
            (Self::Frozen, False) => vec![NotFrozen],

            (Self::MembersValid, True) => vec![Valid, PodLabelsOnly],
            (Self::MembersValid, False) => {
                vec![InvalidWeight, MissingPort, MissingTopology, RefillIgnored]
            }

            (Self::SpecValid, True) => vec![Valid],
            (Self::SpecValid, False) => vec![
                InvalidSpec,
                InvalidRouting,
                PartitionsDoNotFit,
                ResizeWithHandoff,
            ],

            (Self::HandoffsSound, True) => vec![Sound, WritesMayFailOver, OwnPreStopHook],
            (Self::HandoffsSound, False) => vec![
                Stuck,
                NewcomerFailing,
                WriteChangeNotFenced,
                DataMayBeMissing,
            ],

            (Self::OperatorHealthy, True) => vec![Working],
            (Self::OperatorHealthy, False) => vec![Refused, Throttled, ApiFailing, TwoOperators],

            (Self::SidecarsCurrent, True) => vec![AllFieldsKnown],
            (Self::SidecarsCurrent, False) => vec![SidecarsTooOld, SidecarsUnreachable],

            (Self::DisruptionsLimited, True) => vec![OneAtATime, SomeMayGo, NoneMayGo],
            (Self::DisruptionsLimited, False) => vec![OtherBudget, BudgetNotWritten],

            (Self::BackupAdopted, True) => vec![],
            (Self::BackupAdopted, False) => vec![BackupNotAdopted],

            (Self::LoadLevel, True) => vec![WithinTolerance, WithinNoise, TooLittleTraffic],
            (Self::LoadLevel, False) => vec![
                Measuring,
                Swinging,
                Levelling,
                HotWrites,
                HotReads,
                MembersDown,
                Constrained,
                NoSidecars,
                CountsMissing,
            ],

            (Self::Exclusive, True) => vec![InForce],
            (Self::Exclusive, False) => vec![
                GuardMissing,
                GuardTooOld,
                GuardMisconfigured,
                WaitingForLeases,
                GuardsUnconfirmed,
            ],

            (Self::Owned, True) => vec![AllOwned],
            (Self::Owned, False) => vec![
                WaitingForLeases,
                GuardsUnconfirmed,
                ChangingOwners,
                NoFitMember,
                OwnersUnconfirmed,
            ],
        }
    }

    /// The status that goes with `reason`. It is never set by itself, so the two cannot disagree.
    pub fn status_for(self, reason: Reason) -> ConditionStatus {
        let status = if self.reasons(ConditionStatus::True).contains(&reason) {
            ConditionStatus::True
        } else {
            ConditionStatus::False
        };
        debug_assert!(
            self.reasons(status).contains(&reason),
            "{reason:?} is not listed among the reasons of {self:?}"
        );
        status
    }

    /// The status that this condition has when all is well.
    pub fn healthy_status(self) -> ConditionStatus {
        if self == Self::Frozen {
            ConditionStatus::False
        } else {
            ConditionStatus::True
        }
    }
}

#[cfg(test)]
mod tests;
