/* A main loop for a microcontroller. Your board supplies the three functions below. */
#include "model.h"

/* Sleeps until the sensor has its next sample, and writes it in the units of model_units[]. */
void board_wait_for_sample(float sample[MODEL_CHANNELS]);
void board_show(const char *activity, float probability);
void board_alarm(const char *event);

int main(void)
{
    static model_state state;
    model_init(&state);
    for (;;) {
        float sample[MODEL_CHANNELS], probabilities[MODEL_CLASSES];
        board_wait_for_sample(sample);
        if (!model_push(&state, sample, probabilities)) {
            continue;
        }
#if MODEL_REJECTS_UNKNOWN
        if (model_is_unknown(&state)) {
            board_show("unknown", 1.0f);
            continue;
        }
#endif
        int best = 0;
        for (int c = 1; c < MODEL_CLASSES; c++) {
            if (probabilities[c] > probabilities[best]) {
                best = c;
            }
        }
        board_show(model_classes[best], probabilities[best]);
        if (model_alarm(&state) >= 0) {
            board_alarm(model_classes[model_alarm(&state)]);
        }
    }
}
